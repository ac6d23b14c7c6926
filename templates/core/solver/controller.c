/* ---- The controller of the steps' lengths ---- */
#include "controller.h"

#include "kernel.h"

#define TARGET 0.25   /* the error aimed at, as a share of the tolerance, so that few steps fail */
#define RISE_POWER 14 /* the error goes as h^16 in the limit, but the steps are too long for that */
#define FALL_POWER 12 /* and a rejected one is longer still */

/* In rungs. */
#define MOST_RISE 6      /* a factor of 8, as in Hairer and Wanner's RADAU5 */
#define LEAST_FALL 0.3   /* a tenth of the length, which is their safety factor */
#define MOST_FALL 6      /* as far as it may rise */
#define BLIND_FALL 2     /* half the length, when there is no error to go by */
#define MOST_GRADING 60  /* at the start of a segment: nine decades, which 10 steps win back */
#define LADDER_SLACK 0.3 /* the margin in TARGET covers so slight a fall, with no step down */

#define STRETCH 1.1       /* a step may be this much longer to reach a stop, as in MATLAB's ode45 */
#define GRADED 3          /* so many lengths from the start, the singularity there sets the error */
#define GRADED_SHARE 0.8  /* of the rise that the distance from it would allow, as a margin */
#define GRADING_RTOL 1e-3 /* the tolerance that a first step of natural length meets */

INLINE double rung_of(double length) { return 2 * log2(length); }

INTERNAL void start_controller(controller *c, double order, double max_step) {
    c->order = order;
    c->longest = max_step > 0 ? rung_of(max_step) : HUGE_VAL;
    c->last_outcome = SOLVED;
}

INTERNAL void restart_controller(controller *c, double rate, double span, double wanted,
                                 double rtol, double smoothness, int is_first) {
    const double a = c->order, whole = rung_of(span);
    c->rejections = 0;
    if (a == 1 && !is_first) return;
    c->rung = rate > 0 ? smaller(whole, 1 - rung_of(rate) / a) : whole;
    if (a < 1) { /* the solution starts like t^s, s >= a, and the first step's error like t^(s+a) */
        c->rung += log2(smaller(1, larger(rtol, DBL_EPSILON) / GRADING_RTOL)) * 2
                   / (a + larger(a, smoothness));
        c->rung = smaller(c->rung, rung_of(wanted / 2));
    }
    c->rung = larger(c->rung, rung_of(wanted) - MOST_GRADING);
}

INTERNAL void choose_length(const controller *c, const position *at, double stop, double left,
                            double shortest, time_step *next) {
    double rung = smaller(c->rung, c->longest);
    if (!c->rejections && shortest > 0x1p-60 * left)
        rung = larger(rung, smaller(rung_of(shortest) + MOST_RISE, c->longest));
    next->rung = c->order < 1 ? floor(rung) : rung;
    next->length = c->order < 1 ? ladder((int)next->rung) : exp2(rung / 2);
    next->is_last = next->length * (c->rejections || rung + 1 > c->longest ? 1 : STRETCH) >= left;
    next->end = smaller(time_within(at->origin, at->offset + (next->length + at->carry)), stop);
    if (!next->is_last) return;
    next->length = left;
    next->rung = rung_of(left);
    next->end = stop;
}

/* Without memory, an error that will not fall is as likely a fast transient as a singularity. */
INLINE double most_first_fall(const controller *c) {
    return c->order < 1 ? MOST_GRADING : MOST_FALL * (1 + c->rejections / 2.);
}

INTERNAL void note_rejection(controller *c, const position *at, const time_step *failed,
                             outcome result, double error) {
    const int is_first = at->offset == 0;
    double fall = BLIND_FALL * (1 + is_first * c->rejections);
    if (result == SOLVED && error <= DBL_MAX) {
        const double power = is_first && c->order < 1 ? 1 + c->order : FALL_POWER;
        fall = smaller(rung_of(error / TARGET) / power, is_first ? most_first_fall(c) : MOST_FALL);
    }
    c->rung = failed->rung - larger(fall, LEAST_FALL);
    c->last_outcome = result;
    c->rejections++;
}

INTERNAL int note_success(controller *c, const position *at, const time_step *done, double error,
                          double most) {
    const double h = done->length;
    double rise = rung_of(TARGET / (error + DBL_MIN)) / RISE_POWER;
    if (c->order < 1 && at->offset < GRADED * h)
        rise += GRADED_SHARE * rung_of(1 + h / larger(at->offset, h));
    rise = smaller(rise, c->rejections && at->offset > 0 ? 0 : MOST_RISE);
    const int is_held_back = rise > most + 1;
    rise = smaller(rise, most);
    /* On the ladder, rises of less than a rung add up. */
    if (c->order < 1)
        rise += rise > LADDER_SLACK ? smaller(larger(c->rung - done->rung, 0), 1) : LADDER_SLACK;
    if (!done->is_last) c->rung = done->rung + rise;
    c->rejections = 0;
    return is_held_back;
}
