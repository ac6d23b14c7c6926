#include "leaps.h"

#define LONGEST_STRIDE 0.125 /* of the whole leap, so that the iteration stays on one branch */
#define SHORTEST_STRIDE 1e-7 /* about the root of the rounding: the branch has come to a fold */

INTERNAL void lay_out_leaps(leaps *l, const hamc_model *model, arena *memory) {
    TAKE(memory, l->before, model->components);
    TAKE(memory, l->base, model->components);
    TAKE(memory, l->first, model->states);
}

/* b, unless the component is to be continuous here. */
INLINE double leap_of(const solution *s, int i, int is_start) {
    const component_entry *entry = &s->model->component[i];
    return entry->has_leap && !(is_start && entry->is_continuous) ? constant(s, entry->leap) : 0;
}

/* From the components' values, which it moves if it succeeds. */
static int solve_leap(const leaps *l, iteration *it, solution *s, double share, int is_start) {
    time_step *step = &s->step;
    for (int i = 0; i < s->model->components; i++) {
        component_state *own = &s->components[i];
        const double before = l->before[i], base = l->base[i];
        const double past = share == 1 ? base : before + share * (base - before);
        fill(&step->past[i], past);
        step->gain[i] = own->slope = own->rate_noise = 0;
        step->leap[i] = share * leap_of(s, i, is_start);
        if (step->leap[i]) own->rate = (own->value - past) / step->leap[i];
    }
    if (solve_step(it, s) != SOLVED) return 0;
    for (int i = 0; i < s->model->components; i++) {
        if (step->leap[i]) s->components[i].value = step->u[i].at[LAST];
        if (leap_of(s, i, 0)) s->components[i].rate = step->f[i].at[LAST];
    }
    return 1;
}

INTERNAL hamc_status take_leap(leaps *l, iteration *it, solution *s, int is_start) {
    const int n = s->model->components;
    for (int i = 0; i < n; i++) {
        const double leap = leap_of(s, i, is_start);
        l->before[i] = s->components[i].value;
        l->base[i] = l->before[i] - (leap ? leap * s->components[i].rate : 0);
    }
    fill(&s->nodes.now.t, s->at.origin + 1e-200); /* another rate may be infinite at 0 itself */
    move_view(&s->nodes);
    s->step.length = 0;
    it->delays->is_overlapping = it->is_stiff = 0;
    double done = solve_leap(l, it, s, 1, is_start), stride = LONGEST_STRIDE, furthest = 0;
    it->is_stiff = !done;
    while (done < 1 && stride > SHORTEST_STRIDE) {
        const double share = smaller(done + stride, 1);
        if (!solve_leap(l, it, s, share, is_start)) stride /= 4;
        else done = share, stride = smaller(2 * stride, LONGEST_STRIDE);
    }
    for (int i = 0; i < n; i++) {
        component_state *own = &s->components[i];
        const double moved = fabs(own->value - l->before[i]);
        s->step.leap[i] = leap_of(s, i, 0);
        own->peak = larger(own->peak, fabs(own->value));
        own->is_signed |= own->value < 0;
        if (is_start && i < s->model->states) l->first[i] = own->value - own->initial;
        if (done < 1 && moved > furthest)
            furthest = moved, s->fault.state = s->model->component[i].state;
    }
    return done < 1 ? HAMC_NO_LEAP : HAMC_OK;
}

INTERNAL void report_leap(const leaps *l, const solution *s, hamc_solve_report *report) {
    for (int i = 0; i < s->model->states && elapsed(s) > 0; i++) {
        const double share = fabs(l->first[i]) / s->components[i].peak;
        if (share > report->leap) report->leap = share, report->leaper = i;
    }
}
