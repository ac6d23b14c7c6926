/* ---- Leaps: u = base + b f(u), at the start of a segment ----
 * It is a piece of no length. The equation may have several solutions, and the one meant is that
 * which the states reach as the leap is turned on by degrees. */
#include "solver.h"

#define FIRST_SHARE 0.125
#define LEAST_SHARE_OF_LEAP 1e-7

/* b, unless the component is to be continuous here. */
INLINE double leap_of(const solver *s, int i, int is_start) {
    const component_entry *entry = &s->model->component[i];
    return entry->has_leap && !(is_start && entry->is_continuous) ? LANE(s->c[entry->leap], 0) : 0;
}

/* From the tracks' values, which it moves if it succeeds. */
static int solve_leap(solver *s, double share, int is_start) {
    const int n = s->model->components;
    const double *before = s->leap_base, *base = s->leap_base + n;
    piece *p = &s->piece;
    for (int i = 0; i < n; i++) {
        track *own = &s->tracks[i];
        const double past = share == 1 ? base[i] : before[i] + share * (base[i] - before[i]);
        fill(&p->past[i], past);
        p->gain[i] = own->slope = own->rate_noise = 0;
        p->leap[i] = share * leap_of(s, i, is_start);
        if (p->leap[i]) own->rate = (own->value - past) / p->leap[i];
    }
    if (solve_piece(s) != SOLVED) return 0;
    for (int i = 0; i < n; i++) {
        if (p->leap[i]) s->tracks[i].value = p->u[i].at[LAST];
        if (leap_of(s, i, 0)) s->tracks[i].rate = p->f[i].at[LAST];
    }
    return 1;
}

INTERNAL hamc_status take_leap(solver *s, int is_start) {
    const int n = s->model->components;
    double *before = s->leap_base, *base = s->leap_base + n;
    for (int i = 0; i < n; i++) {
        const double leap = leap_of(s, i, is_start);
        before[i] = s->tracks[i].value;
        base[i] = before[i] - (leap ? leap * s->tracks[i].rate : 0);
    }
    fill(&s->nodes.now.t, s->at.origin + 1e-200); /* another rate may be infinite at 0 itself */
    move_view(s, &s->nodes);
    s->piece.length = 0;
    s->delays.is_overlapping = 0;
    s->iteration.is_stiff = 0;
    double done = solve_leap(s, 1, is_start), step = FIRST_SHARE;
    s->iteration.is_stiff = !done;
    while (done < 1 && step > LEAST_SHARE_OF_LEAP) {
        const double share = smaller(done + step, 1);
        if (solve_leap(s, share, is_start)) done = share, step = smaller(2 * step, FIRST_SHARE);
        else step /= 4;
    }
    for (int i = 0; i < n; i++) {
        track *own = &s->tracks[i];
        s->piece.leap[i] = leap_of(s, i, 0);
        own->peak = larger(own->peak, fabs(own->value));
        own->is_signed |= own->value < 0;
        if (is_start && i < s->model->states) s->first_leap[i] = own->value - own->initial;
        if (done < 1
            && fabs(own->value - before[i])
                   > fabs(s->tracks[s->report.state].value - before[s->report.state]))
            s->report.state = s->model->component[i].state;
    }
    return done < 1 ? HAMC_NO_LEAP : HAMC_OK;
}

/* After a pass that wrote the answer. */
INTERNAL void report_leap(solver *s) {
    for (int i = 0; i < s->model->states && elapsed(s) > 0; i++) {
        const double share = fabs(s->first_leap[i]) / s->tracks[i].peak;
        if (share > s->report.leap) s->report.leap = share, s->report.leaper = i;
    }
}
