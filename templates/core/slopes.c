/* ---- Derivatives by a parameter, from the values at others near it ----
 * The derivative at p is that of the polynomial through the values at p and at p +- h, 2h, 4h, ...
 * Each node that is added shows the error of the polynomial before, and a corner shows as an error
 * that does not shrink. The steps are walked up while the values' own errors dominate, and down while
 * the curvature does; every value keeps its best estimate. So an order, a delay or the time of an
 * event is treated as any other parameter is. The caller supplies the values, one set at a time. */
#include "evaluate.h"

#define WINDOW 8           /* nodes beside p */
#define FIRST_STEP 0x1p-9  /* of |p|, or of 1 if p is 0 */
#define LEAST_STEP 0x1p-32 /* of |p|; its square if p is 0 */
#define NEAR_STEP 0.25     /* of |p|: the longest towards 0, so that p keeps its sign */
#define SLOPE_GOAL 1e-8    /* of a row's largest derivative */
#define LEAST_NOISE 1e-13  /* of a row: the errors of the tightest solve */
#define SLOPE_FLOOR 1e3    /* of a row's own errors, over the parameter's scale: as good as 0 */
#define MOSTLY_NOISE 8     /* an error within so many of its noise gains from longer steps */
#define MOST_FAILURES 3    /* in a row, which end a walk down */
#define ABSORBED 1e-12     /* of a row: a part of p's effect that a tangent may lose to rounding */
#define SETTLED (-1.)      /* in place of the noise of a value whose estimate is final */

/* One side is used where the other fails, as at order 1, or where the steps must outgrow |p|. */
typedef struct {
    int side; /* 1 away from 0, -1 towards it, 0 both */
    int is_up;
} slope_walk;
static const slope_walk SLOPE_WALKS[] = {{0, 1}, {0, 0}, {1, 1}, {1, 0}, {-1, 1}, {-1, 0}};
#define WALKS ((int)(sizeof SLOPE_WALKS / sizeof *SLOPE_WALKS))

struct hamc_slopes {
    size_t rows, times;
    const double *centre;
    double *slope, *error, *noise; /* by value; the last is the part of the error that is noise */
    double *row_noise, *row_slope; /* by row: a value's own error, and the largest derivative */
    double *values[WINDOW + 1], offset[WINDOW + 1]; /* nearest first; then room for the next */
    double p, unit, step, share;                    /* share: the noise over a row's size */
    int walk, nodes, failures;
    int is_waiting, is_second; /* for the caller's values; at the step's other side */
    int has_walked;            /* an earlier walk gave estimates */
};

static size_t lay_out_slopes(hamc_slopes *s, size_t rows, size_t times, char *base) {
    arena memory = {base, 0};
    take(&memory, 1, sizeof *s);
    TAKE(&memory, s->noise, rows * times);
    TAKE(&memory, s->row_noise, rows);
    TAKE(&memory, s->row_slope, rows);
    for (int k = 0; k <= WINDOW; k++) TAKE(&memory, s->values[k], rows * times);
    return memory.used;
}

HAMC_API size_t hamc_slopes_size(size_t rows, size_t times) {
    hamc_slopes counted;
    return lay_out_slopes(&counted, rows, times, NULL) + ALIGNMENT;
}

static hamc_slopes *open_slopes(void *memory, size_t rows, size_t times, const double *centre,
                                double p, double noise, double *slope, double *error) {
    hamc_slopes *s = (hamc_slopes *)(void *)aligned(memory);
    memset(s, 0, sizeof *s);
    lay_out_slopes(s, rows, times, (char *)s);
    s->rows = rows, s->times = times;
    s->centre = centre, s->slope = slope, s->error = error;
    s->p = p, s->unit = p == 0 ? 1 : fabs(p), s->share = noise;
    s->step = FIRST_STEP * s->unit;
    for (size_t row = 0; row < rows; row++) {
        s->row_noise[row] = s->row_slope[row] = 0;
        for (size_t e = row * times; e < (row + 1) * times; e++)
            if (fabs(centre[e]) <= DBL_MAX)
                s->row_noise[row] = larger(s->row_noise[row], noise * fabs(centre[e]));
    }
    return s;
}

HAMC_API hamc_slopes *hamc_slopes_start(void *memory, size_t rows, size_t times,
                                        const double *centre, double p, double noise, double *slope,
                                        double *error) {
    hamc_slopes *s =
        open_slopes(memory, rows, times, centre, p, larger(noise, LEAST_NOISE), slope, error);
    for (size_t e = 0; e < rows * times; e++) {
        const int has_value = fabs(centre[e]) <= DBL_MAX;
        slope[e] = (double)NAN;
        error[e] = has_value ? HUGE_VAL : 0;
        s->noise[e] = has_value ? HUGE_VAL : SETTLED;
    }
    return s;
}

/* weight[m][k] multiplies node k's change from the centre, in the polynomial of degree m + 1. */
static void find_weights(const double *x, int nodes, double weight[WINDOW][WINDOW], double *gain) {
    for (int m = 0; m < nodes; m++) {
        weight[m][m] = 1 / x[m];
        for (int k = 0; k < m; k++) {
            weight[m][k] = weight[m - 1][k] * x[m] / (x[m] - x[k]);
            weight[m][m] *= x[k] / (x[k] - x[m]);
        }
        double sum = gain[m] = 0;
        for (int k = 0; k <= m; k++) sum += weight[m][k], gain[m] += fabs(weight[m][k]);
        gain[m] += fabs(sum);
    }
}

INLINE int is_noisy(const hamc_slopes *s, size_t e) {
    return s->error[e] <= MOSTLY_NOISE * s->noise[e];
}

/* Long steps can step over all that happens, so they must agree with the short ones. */
static void offer_slope(hamc_slopes *s, size_t e, double slope, double error, double noise) {
    const slope_walk walk = SLOPE_WALKS[s->walk];
    const int agrees = !(fabs(slope - s->slope[e]) > 2 * (error + s->error[e]));
    if (s->noise[e] == SETTLED) return;
    if (agrees ? error < s->error[e] : !walk.is_up && error <= DBL_MAX)
        s->slope[e] = slope, s->error[e] = error, s->noise[e] = noise;
}

/* From the window's nodes, less so many of the nearest. */
static void estimate_slopes(hamc_slopes *s, int skipped) {
    const int nodes = s->nodes - skipped;
    double weight[WINDOW][WINDOW], gain[WINDOW], found[WINDOW];
    find_weights(s->offset + skipped, nodes, weight, gain);
    for (size_t row = 0; row < s->rows; row++) {
        s->row_slope[row] = 0;
        for (size_t e = row * s->times; e < (row + 1) * s->times; e++) {
            for (int m = 0; m < nodes; m++) {
                found[m] = 0;
                for (int k = 0; k <= m; k++)
                    found[m] += weight[m][k] * (s->values[skipped + k][e] - s->centre[e]);
                if (m < 2) continue;
                const double change =
                    larger(fabs(found[m] - found[m - 1]), fabs(found[m] - found[m - 2]));
                const double noise = gain[m] * s->row_noise[row];
                offer_slope(s, e, found[m], change + noise, noise);
            }
            if (fabs(s->slope[e]) > s->error[e])
                s->row_slope[row] = larger(s->row_slope[row], fabs(s->slope[e]) - s->error[e]);
        }
    }
}

/* The change of p that would change some row by its own size, but from |p| to the larger of that
 * and 1. A tiny p that hardly matters yet is not its own scale. */
static double parameter_scale(const hamc_slopes *s) {
    double scale = larger(s->unit, 1);
    for (size_t row = 0; row < s->rows; row++)
        if (s->row_noise[row] > 0 && s->row_slope[row] > 0)
            scale = smaller(scale, s->row_noise[row] / s->share / s->row_slope[row]);
    return larger(scale, fabs(s->p));
}

INLINE double allowed_error(const hamc_slopes *s, size_t row, double scale) {
    return larger(SLOPE_GOAL * s->row_slope[row], SLOPE_FLOOR * s->row_noise[row] / scale);
}

/* Whether the step in hand could improve a value that needs it. While that is cheap, even a
 * derivative that is as good as 0 is taken further. */
static int is_worth_stepping(const hamc_slopes *s) {
    const slope_walk walk = SLOPE_WALKS[s->walk];
    const int is_near = s->step <= NEAR_STEP * s->unit;
    const double least = LEAST_STEP * (s->p == 0 ? LEAST_STEP : s->unit);
    if (s->step < least || (walk.side > 0 ? s->step > larger(s->unit, 1) : !is_near)) return 0;
    if (s->failures >= (walk.is_up ? 1 : MOST_FAILURES)) return 0;
    const double scale = walk.is_up && is_near && !s->has_walked ? HUGE_VAL : parameter_scale(s);
    for (size_t row = 0; row < s->rows; row++)
        for (size_t e = row * s->times; e < (row + 1) * s->times; e++) {
            if (s->noise[e] == SETTLED || s->error[e] <= allowed_error(s, row, scale)) continue;
            if (walk.is_up ? is_noisy(s, e) || s->nodes < WINDOW
                           : s->error[e] > 2 * s->row_noise[row] / s->step)
                return 1;
        }
    return 0;
}

/* One side alone would make a corner look smooth, so it may mend only what is noisy. */
static void start_next_walk(hamc_slopes *s) {
    const int was_central = !SLOPE_WALKS[s->walk++].side;
    s->has_walked |= s->nodes > 2 || s->step > 4 * FIRST_STEP * s->unit;
    s->nodes = s->failures = 0;
    s->step = FIRST_STEP * s->unit;
    for (size_t e = 0; was_central && SLOPE_WALKS[s->walk].side && e < s->rows * s->times; e++)
        if (!is_noisy(s, e)) s->noise[e] = SETTLED;
}

static void swap_nodes(hamc_slopes *s, int a, int b) {
    double *values = s->values[a], offset = s->offset[a];
    s->values[a] = s->values[b], s->offset[a] = s->offset[b];
    s->values[b] = values, s->offset[b] = offset;
}

/* Puts the new node in its place. From a full window, the one at the other end is dropped. */
static void keep_node(hamc_slopes *s) {
    int place = s->nodes;
    for (; place > 0 && fabs(s->offset[place]) < 0.75 * fabs(s->offset[place - 1]); place--)
        swap_nodes(s, place, place - 1);
    if (s->nodes < WINDOW) s->nodes++;
    else if (SLOPE_WALKS[s->walk].is_up)
        for (int k = 0; k < WINDOW; k++) swap_nodes(s, k, k + 1);
}

static void take_values(hamc_slopes *s) {
    const slope_walk walk = SLOPE_WALKS[s->walk];
    int has_failed = 0;
    for (size_t e = 0; e < s->rows * s->times; e++)
        has_failed |= fabs(s->centre[e]) <= DBL_MAX && !(fabs(s->values[s->nodes][e]) <= DBL_MAX);
    if (!has_failed) keep_node(s);
    s->is_second = !walk.side && !s->is_second && !has_failed;
    if (s->is_second) return;
    s->failures = has_failed ? s->failures + 1 : 0;
    if (has_failed) s->nodes = 0;
    for (int skipped = 0; skipped + 2 < s->nodes && (walk.is_up || !skipped); skipped++)
        if (walk.side || skipped % 2 == 0) estimate_slopes(s, skipped);
    s->step *= walk.is_up ? 2 : 0.5;
}

HAMC_API double *hamc_slopes_next(hamc_slopes *s, double *p) {
    if (s->is_waiting) take_values(s);
    s->is_waiting = 0;
    while (s->walk < WALKS && !s->is_second && !is_worth_stepping(s)) start_next_walk(s);
    if (s->walk == WALKS) return NULL;
    const int is_inward = SLOPE_WALKS[s->walk].side < 0 || s->is_second;
    *p = s->p + ((s->p < 0) == is_inward ? s->step : -s->step);
    s->offset[s->nodes] = *p - s->p;
    s->is_waiting = 1;
    return s->values[s->nodes];
}

HAMC_API size_t hamc_slopes_doubted(const hamc_slopes *s) {
    const double scale = parameter_scale(s);
    for (size_t j = 0; j < s->times; j++)
        for (size_t row = 0, e = j; row < s->rows; row++, e += s->times)
            if (!(s->error[e] <= allowed_error(s, row, scale))) return e;
    return s->rows * s->times;
}

HAMC_API int hamc_slopes_agree(void *memory, size_t rows, size_t times, const double *centre,
                               double p, double *slope, double *error) {
    hamc_slopes *s = open_slopes(memory, rows, times, centre, p, LEAST_NOISE, slope, error);
    for (size_t row = 0; row < rows; row++)
        for (size_t e = row * times; e < (row + 1) * times; e++) {
            error[e] =
                fabs(slope[e] - error[e]) + ABSORBED / LEAST_NOISE * s->row_noise[row] / s->unit;
            s->row_slope[row] = larger(s->row_slope[row], fabs(slope[e]) - error[e]);
        }
    return hamc_slopes_doubted(s) == rows * times;
}
