/* ---- The solver's workspace, and the equations as it sees them ----
 * An order above 1 is lowered: u' = v, D^(a-1) v = f. So every component's order is at most 1. */

#define UNKNOWNS (NODES * COMPONENTS)
#define PADDED ((COMPONENTS + GROUP - 1) / GROUP * GROUP)

typedef enum { SOLVED, STALLED, UNDEFINED } outcome;

/* Where a solve stands, between two pieces. */
typedef struct {
    /* The time is origin + offset, the origin being 0 or the last switch, so that the short pieces
     * that follow one lose nothing to rounding. `carry` is what the sum of the offset has lost. */
    double origin, offset, carry;
    double rung;  /* 2 log2 of the next piece's length */
    double stop;  /* the end, or a switch found ahead */
    int pending;  /* that switch, or -1 */
    size_t next;  /* the first time still to be written */
    int setbacks; /* rejections in a row */
    double failed_rung, failed_error;
    outcome last_outcome;
    int is_stiff, labour, easy_pieces, needless_trials, has_factors, flutters;
    double stiffness;       /* the fastest rate times h^a, over the most that accuracy allows */
    int lowest_mode, modes; /* the window's foot, and how many modes are up to date */
    double last_length;
    double calm_rate; /* the largest |f| when pieces were last of ordinary length */
} progress;

struct model_solve_work {
    vec c[CONSTANTS];
    moment now[SPAN];
    nodal past[COMPONENTS]; /* u less the integral over the piece in hand */
    nodal u[COMPONENTS], f[COMPONENTS], spare[COMPONENTS], change[COMPONENTS];
    nodal f_legendre[COMPONENTS], last_f_legendre[COMPONENTS];
    nodal level[SWITCHES + 1];
    rule rule;
    mode_table on_ladder, off_ladder;
    model_solve_piece piece;

    /* By component. */
    double order[PADDED], gain[PADDED], mode_scale[PADDED], influence[PADDED];
    double initial[COMPONENTS], u_start[COMPONENTS], f_start[COMPONENTS], scratch[2][COMPONENTS];
    double mode[COMPONENTS][MODES + GROUP];
    kernel *kernel_of[COMPONENTS];
    int is_used[COMPONENTS];
    kernel kernels[COMPONENTS];
    double lowest_order;
    int has_constants;

    /* By switch. */
    double side[SWITCHES + 1], threshold[SWITCHES + 1], level_size[SWITCHES + 1];

    /* The call in hand. */
    model_solve_options options;
    const double *params, *t;
    const model_batch *batch;
    double *y, effort;
    model_solve_report *reports, report;
    size_t times, stride, sets, set;
    model_status verdict;
    int is_paused, is_marching;
    progress at;

    double factored_length;
    int pivots[UNKNOWNS];
    double jacobian[COMPONENTS * COMPONENTS], newton[(size_t)UNKNOWNS * UNKNOWNS];
};
typedef model_solve_work solver;

INLINE double time_now(const solver *w) { return w->at.origin + w->at.offset; }
INLINE int has_memory(const solver *w) { return w->lowest_order < 1; }

/* Hands f down from a state to its highest derivative in use, and makes the rest u' = v. */
INLINE void lower_orders(const solver *w, const nodal *u, nodal *f) {
    for (int j = MODEL_STATES; j < COMPONENTS; j++) {
        const int above = COMPONENT[j].depth == 1 ? COMPONENT[j].state : j - 1;
        fill(&f[j], 0);
        if (!w->is_used[j]) continue;
        f[j] = f[above];
        f[above] = u[j];
    }
}

INLINE void evaluate_rates(solver *w, nodal *f) {
    for (int b = 0; b < SPAN; b++) rates(w->c, &w->now[b], &w->u[0].v[b], &f[0].v[b], SPAN);
    lower_orders(w, w->u, f);
    w->report.evaluations += NODES;
}

static void set_times(solver *w, const nodal *t) {
    for (int b = 0; b < SPAN; b++) {
        w->now[b].t = t->v[b];
        time_values(w->c, &w->now[b]);
    }
}

/* out = x^order by component, or x^(1 - order). */
static void raise_to_orders(const solver *w, double *out, double x, int is_complement) {
    const double log_x = has_memory(w) ? log(x) : 0;
    for (int i = 0; i < PADDED; i += LANES) {
        const vec order = vec_load(w->order + i), whole = splat(is_complement ? 1 : x);
        const vec power = is_complement ? 1.0 - order : order;
        vec_store(out + i, has_memory(w)
                               ? vec_select(WHERE(order == 1.0), whole, vec_exp(log_x * power))
                               : whole);
    }
}

/* Gives each component its order's tables, keeping those of the solve before where they fit. */
static void assign_kernels(solver *w) {
    int distinct = 0;
    w->lowest_order = 1;
    for (int j = 0; j < COMPONENTS; j++) {
        const double left = LANE(w->c[EQUATION[COMPONENT[j].state].order], 0) - COMPONENT[j].depth;
        const double order = left > 0 && left < 1 ? left : 1;
        kernel *k = w->kernels;
        while (k < w->kernels + distinct && k->order != order) k++;
        distinct += k == w->kernels + distinct;
        if (k->order != order) {
            k->order = order;
            k->weights = 0;
            make_integral(k->integral, &w->rule, order);
        }
        w->kernel_of[j] = k;
        w->is_used[j] = left > 0;
        w->order[j] = order;
        w->lowest_order = smaller(w->lowest_order, order);
    }
}
