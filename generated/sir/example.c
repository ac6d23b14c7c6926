/* Prints the model's solution as CSV: `example [solve | series] [end]`.
 * Written by hamc 0.2.0 from example.c.j2. */
#include "sir.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { TIMES = 11 };

static sir_status by_solver(const double *params, const double *t, double *y) {
    const size_t size = sir_solve_size();
    void *memory = malloc(size);
    sir_solve_work *work = sir_solve_init(memory, size);
    const sir_status status = sir_solve(work, NULL, params, NULL, t, TIMES, y, NULL);
    free(memory);
    return status;
}

static sir_status by_sum(const double *params, const double *t, double *y) {
    sir_series_options options;
    sir_series_default_options(&options);
    const size_t size = sir_series_size(&options);
    void *memory = malloc(size);
    sir_series_work *work = sir_series_init(memory, size);
    const sir_status status = sir_series_values(work, &options, params, NULL, t, TIMES, y);
    free(memory);
    return status;
}

int main(int argc, char **argv) {
    const char *const how = argc > 1 ? argv[1] : "solve";
    const double start = 0.0, end = argc > 2 ? atof(argv[2]) : start + 1;
    double params[SIR_PARAMS], t[TIMES], y[SIR_STATES * TIMES];

    sir_default_params(params); /* change one as params[SIR_PARAM_...] = ... */
    for (int j = 0; j < TIMES; j++) t[j] = start + (end - start) * j / (TIMES - 1);
    sir_status status = SIR_BAD_ARGUMENT;
    if (strcmp(how, "series") == 0) status = by_sum(params, t, y);
    if (strcmp(how, "solve") == 0) status = by_solver(params, t, y);
    if (status != SIR_OK) fprintf(stderr, "%s\n", sir_status_text(status));
    if (status != SIR_OK && status != SIR_UNTRUSTED) return 1;

    printf("t");
    for (int i = 0; i < SIR_STATES; i++) printf(",%s", sir_state_name(i));
    for (int j = 0; j < TIMES; j++) {
        printf("\n%.17g", t[j]);
        for (int i = 0; i < SIR_STATES; i++) printf(",%.17g", y[i * TIMES + j]);
    }
    printf("\n");
    return 0;
}
