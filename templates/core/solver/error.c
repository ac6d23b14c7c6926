/* ---- The error of a piece, as a multiple of the tolerance ----
 * Each component is measured against its own size at the piece's end, however small, since that is
 * what later times inherit. Only rounding and underflow set a limit to this. */
#include "solver.h"

#define LENIENCY 256 /* how far ahead the next wanted time must lie for a piece to be rough */
#define LEAST_TOLERANCE 2e-14 /* relative: what rounding alone may take */
#define NOISE_SHARE 0.02
#define NOISE_MARGIN 4
#define LEAP_NOISE 8
#define KERNEL_ERROR 4e-13 /* of the integral over one piece, where the modes take it over */
#define DENSE_SHARE 0.25   /* of a polynomial's tail, which shows between its nodes */
#define ROUGH 16           /* tolerances of error, past which a piece is no use as dense output */
#define FLOOR_NODE 3       /* an eighth of the way along: too early for much exponential growth */
#define RISING 1e-6        /* a component with a smaller share of noise has digits to lose */
#define NEAR_ZERO 1e-8     /* of its size at that node, under which a component starts from 0 */

/* Where f is a small difference of large terms, its rounding outweighs that of u. */
INTERNAL void measure_noise(solver *s) {
    const nodal *size = rounding_in(s, &s->nodes);
    for (int i = 0; i < s->model->components; i++) {
        nodal finite;
        FOR_UNROLLED (int b = 0; b < SPAN; b++) finite.v[b] = finite_or_zero(size[i].v[b]);
        s->tracks[i].rate_noise = DBL_EPSILON * largest(&finite);
    }
}

/* What that adds to component i over this piece, unless it decays at once. */
INTERNAL double noise_of_rate(const solver *s, int i) {
    const double added = s->tracks[i].rate_noise * (s->piece.gain[i] + s->piece.leap[i]);
    return s->iteration.is_stiff ? added / (1 + s->matrix.damping[i]) : added;
}

/* What all rounding may do. With memory, the component is a sum over its whole past. If its first
 * leap is taken off, it is the difference of two, which errors in the other states upset too. */
INTERNAL double noise_of(const solver *s, int i, double size) {
    const double summed =
        s->history.order[i] < 1 ? s->tracks[i].peak + fabs(s->piece.past[i].at[0]) : 0;
    const int is_difference = s->piece.leap[i] && s->model->component[i].is_continuous;
    size += is_difference ? LEAP_NOISE * fabs(s->piece.past[i].at[0]) : 0;
    return 4 * DBL_EPSILON * (size + summed) + noise_of_rate(s, i);
}

/* What a rate's polynomial leaves out. J^a smooths it, by about the factor here. */
INTERNAL double left_out_of_rate(const solver *s, int i, const nodal *legendre) {
    const double error = tail(legendre) * s->piece.gain[i] * (0.2 - 0.18 * s->history.order[i]);
    return s->is_fading ? error * s->fading[i] : error;
}

static double error_of_rate(solver *s, int i) {
    nodal *legendre = &s->piece.f_legendre[i];
    transform(legendre, s->rule.to_legendre, &s->piece.f[i]);
    return left_out_of_rate(s, i, legendre);
}

/* What u's polynomial leaves out between the nodes. */
INLINE double error_of_value(solver *s, int i) {
    const double start = s->tracks[i].value;
    nodal change, *legendre = &s->piece.u_legendre[i]; /* the change keeps a large state's digits */
    FOR_UNROLLED (int b = 0; b < SPAN; b++) change.v[b] = s->piece.u[i].v[b] - start;
    transform(legendre, s->rule.to_legendre, &change);
    const double error = larger(DENSE_SHARE * tail(legendre), fabs(at_start(legendre)));
    legendre->at[0] += start;
    return error;
}

/* The last node that is not past the next wanted time, or -1. */
static int node_before_wanted(const solver *s) {
    int node = -1;
    while (node < LAST && s->nodes.now.t.at[node + 1] <= wanted_time(s)) node++;
    return node;
}

/* An error in f on [t, t + h] has faded by (h/d)^(1-a) at a distance d. So a piece at the start of
 * a segment, long before the next wanted time, need not be right point by point. For small orders
 * it could not be: t^a is not smooth on any piece that a double can hold. Returns that h/d, with a
 * margin. A piece that is minute against its segment, as at a singularity, counts by itself. */
static double nearness_of_wanted(const solver *s) {
    const double h = s->piece.length, offset = s->at.offset;
    const double done = h < 1e-9 * offset ? h : offset + h;
    if (!has_memory(&s->history)) return 1;
    return LENIENCY * done / smaller(wanted_time(s) - s->at.origin, s->horizon);
}

/* A shorter piece would have the noise too. A small share of it counts, to steady the lengths. */
INLINE double beyond_noise(double error, double noise) {
    return larger(error - noise, NOISE_SHARE * error);
}

/* What component i may be off by without any fault of the piece's length. */
INLINE double noise_in_test(const solver *s, int i, double size) {
    const double integral = fabs(s->piece.gain[i] * s->piece.f[i].at[LAST]);
    const double of_kernel = KERNEL_ERROR * smaller(integral, s->tracks[i].peak);
    /* Where it passes 0 at a singularity, it is known only as well as the time is. */
    const int is_minute = s->piece.length < 0x1p-30 * s->at.offset;
    const double of_time =
        is_minute ? DBL_EPSILON * s->at.offset * fabs(s->piece.f[i].at[LAST]) : 0;
    return NOISE_MARGIN * noise_of(s, i, size) + (s->history.order[i] < 1 ? of_kernel : of_time);
}

/* Component i between the nodes. It may grow by decades within the piece, so a wanted value, which
 * comes after the node `front`, gets digits of its own. Marks a piece that is unfit for others. */
INLINE double judge_values(solver *s, int i, double noise, int is_wanted, int front) {
    const track *own = &s->tracks[i];
    const nodal *u = &s->piece.u[i];
    const double rtol = s->tolerance.rtol, least = s->tolerance.atol + TINY;
    const double start = fabs(own->value), end = end_size(u), between = error_of_value(s, i);
    const double drowned = DBL_EPSILON * larger(start, end); /* the polynomial's own rounding */
    if (i < s->model->states)
        s->piece.is_rough |= between + drowned > ROUGH * (least + rtol * smaller(start, end));
    if (!is_wanted || (i >= s->model->states && !s->request.options.outputs)) {
        const int hands_on_only_f = s->history.order[i] < 1 && !s->model->delayed_values;
        return hands_on_only_f ? 0 : beyond_noise(between, noise) / own->allowed;
    }
    const double early = front < 0 ? start : larger(start, fabs(u->at[front]));
    const double local = larger(smaller(early, end), own->floor);
    const double error = beyond_noise(between, noise) / (least + noise + rtol * local);
    if (start >= end || noise > RISING * end) return error;
    return larger(error, drowned / (least + (rtol + LEAST_TOLERANCE) * local));
}

/* Returns -1 if rounding alone passes the tolerance. */
INTERNAL double judge_piece(solver *s) {
    piece *p = &s->piece;
    const double rtol = s->tolerance.rtol, atol = s->tolerance.atol;
    const double nearness = nearness_of_wanted(s);
    const int is_wanted = wanted_time(s) <= p->end, front = is_wanted ? node_before_wanted(s) : -1;
    const int is_rough =
        !is_wanted && has_memory(&s->history) && (nearness < 1 || s->at.offset == 0);
    double worst = 0;
    s->is_fading = nearness < 1;
    if (s->is_fading) raise_to_orders(&s->history, s->fading, nearness, 1);
    p->is_rough = is_rough;
    for (int i = 0; i < s->model->components; i++) {
        track *own = &s->tracks[i];
        const double end = end_size(&p->u[i]), size = larger(fabs(own->value), end);
        const double noise = noise_in_test(s, i, size);
        double error = 0;
        own->allowed = atol + TINY + noise + rtol * larger(end, own->floor);
        if (s->history.order[i] < 1 || is_rough)
            error = beyond_noise(error_of_rate(s, i), noise) / own->allowed;
        if (!is_rough) error = larger(error, judge_values(s, i, noise, is_wanted, front));
        else if (s->watches.has_untimed || s->model->delayed_values) error_of_value(s, i);
        const int is_unreachable = atol < (LEAST_TOLERANCE - rtol) * size;
        if (is_unreachable || !(error <= worst)) {
            worst = error;
            s->report.state = s->model->component[i].state;
        }
        if (is_unreachable) return -1;
    }
    return worst;
}

/* After the first piece of a segment is rejected. A component that rises from 0 like a power of t
 * has the same relative error on a piece of any length. So while the pieces shrink and grow again,
 * it is measured against a size that it reached on this one. */
INTERNAL void set_floors(solver *s) {
    if (s->at.offset > 0 || s->floors_end > 0) return;
    const int before = node_before_wanted(s), node = before < FLOOR_NODE ? before : FLOOR_NODE;
    if (node < 0) return;
    s->floors_end = s->piece.length * s->rule.node.at[node];
    for (int i = 0; i < s->model->components; i++) {
        const double reached = fabs(s->piece.u[i].at[node]);
        if (fabs(s->tracks[i].value) <= NEAR_ZERO * reached) s->tracks[i].floor = reached;
    }
}
