/* Calls every function of a model exported as `m`, in unaligned workspaces of exactly the stated
 * size, and prints the results one to a line. A wrong status ends it. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "m.h"

enum { TIMES = 75, SETS = 3, VALUES = M_STATES * TIMES };

#define EXPECT(call, wanted)                                                                       \
    if ((call) != (wanted)) return fprintf(stderr, "line %d\n", __LINE__), 1

static void show(const double *values, int count) {
    for (int n = 0; n < count; n++) printf("%.17g\n", values[n]);
}

static int use_series(const double *t, double *y) {
    m_series_options options;
    m_series_default_options(&options);
    options.tolerance = 0;
    for (int literal = 0; literal < 2; literal++) {
        options.hbar[0] = literal ? -0.9 : -1;
        options.operator_order[0] = 1.5 * literal;
        const size_t size = m_series_size(&options);
        char *memory = malloc(size + 1);
        m_series_work *work = m_series_init(memory + 1, size);
        EXPECT(m_series_values(work, &options, NULL, NULL, t, TIMES, y), M_OK);
        show(y, VALUES);
        EXPECT(m_series_derivative(work, &options, NULL, NULL, 1, t + 1, TIMES - 1, y), M_OK);
        show(y, VALUES - M_STATES);
        EXPECT(m_series_residual(work, &options, NULL, NULL, t, TIMES, y), M_OK);
        show(y, VALUES);
        EXPECT(m_series_squared_residual(work, &options, NULL, NULL, 0, 1, y), M_OK);
        show(y, M_STATES);

        const double far = 1e3, before = -1;
        m_series_options other = options;
        other.tolerance = 1e-4;
        EXPECT(m_series_values(work, &other, NULL, NULL, &far, 1, y), M_UNTRUSTED);
        EXPECT(m_series_values(work, &options, NULL, NULL, &before, 1, y), M_BAD_TIME);
        EXPECT(m_series_values(work, &options, NULL, NULL, t, TIMES, NULL), M_BAD_ARGUMENT);
        EXPECT(m_series_values(NULL, &options, NULL, NULL, t, TIMES, y), M_BAD_ARGUMENT);
        other.order = 1000;
        const m_status refused = m_series_values(work, &other, NULL, NULL, t, TIMES, y);
        EXPECT(refused > M_PAUSED, 1);
        EXPECT(m_series_init(memory, 100), NULL);
        free(memory);
    }
    return 0;
}

static int use_solver(const double *t, double *y) {
    double params[M_PARAMS], firsts[SETS], outputs[(M_OUTPUTS + 1) * TIMES];
    const double backwards[] = {2, 1};
    m_solve_report reports[SETS];
    m_solve_options options;
    m_batch batch = {0};
    char *memory = malloc(m_solve_size() + 1);
    m_solve_work *work = m_solve_init(memory + 1, m_solve_size());
    m_solve_default_options(&options);
    options.capacity = 500;
    options.pieces = malloc(options.capacity * sizeof *options.pieces);
    EXPECT(m_solve(work, &options, NULL, NULL, t, TIMES, y, reports), M_OK);
    show(y, VALUES);
    EXPECT(m_solve_interpolate(options.pieces, reports->pieces, t + 40, 2, y + VALUES), M_OK);
    EXPECT(fabs(y[VALUES + 1] - y[41]) < 1e-12, 1);
    EXPECT(m_named_outputs(NULL, t, TIMES, y, outputs), M_OK);
    free(options.pieces);

    m_default_params(params);
    firsts[0] = firsts[2] = params[0];
    firsts[1] = (double)NAN;
    batch.sets = SETS;
    batch.params[0] = firsts;
    EXPECT(m_solve(work, NULL, params, &batch, t, TIMES, y, reports), M_BAD_PARAMETER);
    EXPECT(reports[2].status, M_OK);
    show(y + 2 * VALUES, VALUES);

    EXPECT(m_solve(work, NULL, NULL, NULL, backwards, 2, y, NULL), M_UNSORTED_TIMES);
    EXPECT(m_solve_resume(work), M_BAD_ARGUMENT);
    EXPECT(m_solve_init(memory, m_solve_size() - 1), NULL);
    EXPECT(m_check_params(params, NULL), M_OK);
    EXPECT(m_state_name(M_STATES), NULL);
    EXPECT(*m_status_text(M_BLOW_UP) && *m_param_name(0), 1);
    free(memory);
    return 0;
}

int main(void) {
    double t[TIMES], *y = malloc(SETS * VALUES * sizeof *y);
    for (int j = 0; j < TIMES; j++) t[j] = j / 64.0;
    const int failed = use_series(t, y) || use_solver(t, y);
    free(y);
    return failed;
}
