/* ---- What the right-hand sides use beside the states ---- */

/* One time in each lane, and the parts of the model that depend on time alone. */
typedef struct {
    vec t;
    vec w[TIME_SLOTS + 1];
    vec level[SWITCHES + 1]; /* the argument of each step() */
    const double *side;      /* NULL, or the value that each step() is held at */
} moment;

INLINE vec switched(moment *now, int which, vec level) {
    now->level[which] = level;
    if (!now->side) return vec_step(level);
    return vec_select(WHERE(level == level), splat(now->side[which]), level); /* NaN passes */
}

/* Only the Jacobian uses it, so eight digits do. */
HELPER double digamma(double x) {
    const double h = 1e-5;
    return log(tgamma(x + h) / tgamma(x - h)) / (2 * h);
}
