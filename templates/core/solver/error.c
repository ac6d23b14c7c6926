#include "error.h"

#include "noise.h"

#define LEAST_TOLERANCE 2e-14 /* relative: what rounding alone may take, about 100 roundings */
#define NOISE_MARGIN 4        /* the bound on the noise leaves out factors of two or three */
#define NOISE_SHARE 0.02      /* of an error within the noise still counts, to steady the lengths */
#define KERNEL_ERROR 4e-13    /* of the integral over one step, when the modes take it: kernel.h */
#define DENSE_SHARE 0.25      /* of a polynomial's tail shows between its nodes, as measured */
#define ROUGH 16              /* tolerances, past which a step is no use as dense output */
#define RISING 1e-6           /* a component with a smaller share of noise has digits to lose */

#define LENIENCY 256       /* the margin on an error's fading, whose constant is not known */
#define FADING_TIMES 16    /* of growth, after which an early error has grown more than it faded */
#define LEAST_HORIZON 1e-6 /* of the time to the next wanted value, since fast growth soon ends */

#define FLOOR_NODE 3   /* an eighth of the way along: too early for much exponential growth */
#define NEAR_ZERO 1e-8 /* of its size at that node, under which a component starts from 0 */

/* Events and delays read values, so for them an error may fade only over a time that a double cannot
 * tell from the origin. */
INTERNAL void restart_error_test(error_test *test, const solution *s, double growth) {
    const double wanted = wanted_time(s) - s->at.origin;
    test->floors_end = 0;
    if (!has_memory(&s->history)) return;
    test->horizon = s->model->events || s->model->delayed_values
                        ? LENIENCY * DBL_EPSILON * larger(fabs(s->at.origin), DBL_EPSILON * wanted)
                        : larger(FADING_TIMES * pow(growth, -1 / s->history.lowest_order),
                                 LEAST_HORIZON * wanted);
}

/* J^a smooths the last Legendre polynomial: by 0.02 at order 1, and by about 0.2 near order 0. */
INTERNAL double left_out_of_rate(const error_test *test, const solution *s, int i,
                                 const nodal *legendre) {
    const double error = tail(legendre) * s->step.gain[i] * (0.2 - 0.18 * s->history.order[i]);
    return test->is_fading ? error * test->fading[i] : error;
}

static double error_of_rate(const error_test *test, solution *s, int i) {
    nodal *legendre = &s->step.f_legendre[i];
    transform(legendre, s->rule.to_legendre, &s->step.f[i]);
    return left_out_of_rate(test, s, i, legendre);
}

/* What u's polynomial leaves out between the nodes. */
INLINE double error_of_value(solution *s, int i) {
    const double start = s->components[i].value;
    nodal change, *legendre = &s->step.u_legendre[i]; /* the change keeps a large state's digits */
    FOR_UNROLLED (int b = 0; b < SPAN; b++) change.v[b] = s->step.u[i].v[b] - start;
    transform(legendre, s->rule.to_legendre, &change);
    const double error = larger(DENSE_SHARE * tail(legendre), fabs(at_start(legendre)));
    legendre->at[0] += start;
    return error;
}

/* The last node that is not past the next wanted time, or -1. */
static int node_before_wanted(const solution *s) {
    int node = -1;
    while (node < LAST && s->nodes.now.t.at[node + 1] <= wanted_time(s)) node++;
    return node;
}

/* An error in f on [t, t + h] has faded by (h/d)^(1-a) at a distance d. So a step at the start of
 * a segment, long before the next wanted time, need not be right point by point. For small orders
 * it could not be: t^a is not smooth on any step that a double can hold. Returns that h/d, with a
 * margin. A step that is minute against its segment, as at a singularity, counts by itself. */
static double nearness_of_wanted(const error_test *test, const solution *s) {
    const double h = s->step.length, offset = s->at.offset;
    const double done = h < 1e-9 * offset ? h : offset + h;
    if (!has_memory(&s->history)) return 1;
    return LENIENCY * done / smaller(wanted_time(s) - s->at.origin, test->horizon);
}

INLINE double beyond_noise(double error, double noise) {
    return larger(error - noise, NOISE_SHARE * error);
}

/* What component i may be off by without any fault of the step's length. */
INLINE double noise_in_test(const solution *s, int i, double size) {
    const double rate = fabs(s->step.f[i].at[LAST]);
    const double of_kernel = KERNEL_ERROR * smaller(s->step.gain[i] * rate, s->components[i].peak);
    /* Where it passes 0 at a singularity, it is known only as well as the time is. */
    const int is_singular = s->step.length < 0x1p-30 * s->at.offset;
    const double of_time = is_singular ? DBL_EPSILON * s->at.offset * rate : 0;
    return NOISE_MARGIN * noise_of(s, i, size) + (s->history.order[i] < 1 ? of_kernel : of_time);
}

/* Component i between the nodes. It may grow by decades within the step, so a wanted value, which
 * comes after the node `front`, gets digits of its own. Marks a step that is unfit for others. */
INLINE double judge_values(solution *s, int i, double noise, int is_wanted, int front) {
    const component_state *own = &s->components[i];
    const nodal *u = &s->step.u[i];
    const double rtol = s->tolerance.rtol, least = s->tolerance.atol + TINY;
    const double start = fabs(own->value), end = end_size(u), between = error_of_value(s, i);
    const double drowned = DBL_EPSILON * larger(start, end); /* the polynomial's own rounding */
    if (i < s->model->states)
        s->step.is_rough |= between + drowned > ROUGH * (least + rtol * smaller(start, end));
    if (!is_wanted) {
        const int hands_on_only_f = s->history.order[i] < 1 && !s->model->delayed_values;
        return hands_on_only_f ? 0 : beyond_noise(between, noise) / own->allowed;
    }
    const double early = front < 0 ? start : larger(start, fabs(u->at[front]));
    const double local = larger(smaller(early, end), own->floor);
    const double error = beyond_noise(between, noise) / (least + noise + rtol * local);
    if (start >= end || noise > RISING * end) return error;
    return larger(error, drowned / (least + (rtol + LEAST_TOLERANCE) * local));
}

INTERNAL double judge_step(error_test *test, solution *s) {
    time_step *step = &s->step;
    const double rtol = s->tolerance.rtol, atol = s->tolerance.atol;
    const double nearness = nearness_of_wanted(test, s);
    const int is_wanted = wanted_time(s) <= step->end;
    const int front = is_wanted ? node_before_wanted(s) : -1;
    const int is_rough =
        !is_wanted && has_memory(&s->history) && (nearness < 1 || s->at.offset == 0);
    double worst = 0;
    test->is_fading = nearness < 1;
    if (test->is_fading) raise_to_orders(&s->history, test->fading, nearness, 1);
    step->is_rough = is_rough;
    for (int i = 0; i < s->model->components; i++) {
        component_state *own = &s->components[i];
        const double end = end_size(&step->u[i]), size = larger(fabs(own->value), end);
        const double noise = noise_in_test(s, i, size);
        const int is_shown = is_wanted && (i < s->model->states || test->has_outputs);
        double error = 0;
        own->allowed = atol + TINY + noise + rtol * larger(end, own->floor);
        if (s->history.order[i] < 1 || is_rough)
            error = beyond_noise(error_of_rate(test, s, i), noise) / own->allowed;
        if (!is_rough) error = larger(error, judge_values(s, i, noise, is_shown, front));
        else if (test->needs_polynomial) error_of_value(s, i);
        const int is_unreachable = atol < (LEAST_TOLERANCE - rtol) * size;
        if (is_unreachable || !(error <= worst)) {
            worst = error;
            s->fault.state = s->model->component[i].state;
        }
        if (is_unreachable) return -1;
    }
    return worst;
}

/* A component that rises from 0 like a power of t has the same relative error on a first step of any
 * length. So while the steps shrink and grow again, it is measured against a size that it reached on
 * the first one that failed. */
INTERNAL void set_floors(error_test *test, solution *s) {
    if (s->at.offset > 0 || test->floors_end > 0) return;
    const int before = node_before_wanted(s), node = before < FLOOR_NODE ? before : FLOOR_NODE;
    if (node < 0) return;
    test->floors_end = s->step.length * s->rule.node.at[node];
    for (int i = 0; i < s->model->components; i++) {
        const double reached = fabs(s->step.u[i].at[node]);
        if (fabs(s->components[i].value) <= NEAR_ZERO * reached) s->components[i].floor = reached;
    }
}
