/* ---- The piece in hand, and where the solve stands before it ---- */
#ifndef HAMC_PIECE_H
#define HAMC_PIECE_H

#include "polynomial.h"

/* The time is origin + offset. The origin is the start of a segment: of the model, or the last stop. So the
 * short pieces that follow a switch lose nothing to rounding. */
typedef struct {
    double origin, offset;
    double carry; /* what the sum of the offset has lost */
} position;

INLINE double time_of(const position *at) { return at->origin + at->offset; }

/* The last time that a piece holds. Rounded up, it could lie many lengths past a short one. */
INLINE double time_within(double origin, double offset) {
    const double t = origin + offset;
    return t - origin > offset ? nextafter(t, -HUGE_VAL) : t;
}

/* One component, between two pieces. */
typedef struct {
    double initial;     /* with the jumps so far */
    double value, rate; /* u and f */
    double slope;       /* of f, roughly; 0 at the start of a segment */
    double peak;        /* the largest |u| so far */
    double floor;       /* the size that it counts as having while it rises from 0 */
    double rate_noise;  /* the rounding error of f, when last looked at */
    double allowed;     /* the error allowed at the end of the piece in hand */
    double disturbed;   /* |u| when a check last gave it an error */
    int has_moved;      /* else it is exact */
    int is_signed;      /* it has been clearly below 0 */
} track;

/* The model at 16 times: a piece's nodes, or a closer look. */
typedef struct {
    moment now;
    nodal *u;
    nodal *level, *argument, *value, *condition, *count; /* from the model's `inspect` */
    nodal *rounding; /* from the model's `rounding`, if `has_rounding` */
    int has_rounding;
} view;

typedef struct {
    double length, end;
    double rung;  /* 2 log2 of the length */
    int is_last;  /* it ends on a stop, and so is not on the ladder */
    int is_rough; /* right in its effect on later times, but not point by point */
    double *gain; /* c length^a by component */
    double *leap; /* b by component, or a share of it while a leap is sought */
    nodal *past;  /* u less the integral over this piece */
    nodal *u, *f;
    nodal *u_legendre, *f_legendre;
} piece;

typedef enum {
    SOLVED,
    STALLED,    /* the iteration does not converge */
    UNDEFINED,  /* f is NaN or infinite */
    UNRESOLVED, /* something may happen between the nodes */
} outcome;

/* Arrays that are read a vector at a time have this many entries. */
INLINE int padded(int count) { return (count + 7) / 8 * 8; }

#endif
