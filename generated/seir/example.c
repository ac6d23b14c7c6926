/* Prints the model's solution as CSV: `example [solve | series] [end]`.
 * Written by hamc 0.2.0 from example.c.j2. */
#include "seir.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { TIMES = 11 };

static seir_status by_solver(const double *params, const double *t, double *y) {
    const size_t size = seir_solve_size();
    void *memory = malloc(size);
    seir_solve_work *work = seir_solve_init(memory, size);
    const seir_status status = seir_solve(work, NULL, params, NULL, t, TIMES, y, NULL);
    free(memory);
    return status;
}

static seir_status by_sum(const double *params, const double *t, double *y) {
    seir_series_options options;
    seir_series_default_options(&options);
    const size_t size = seir_series_size(&options);
    void *memory = malloc(size);
    seir_series_work *work = seir_series_init(memory, size);
    const seir_status status = seir_series_values(work, &options, params, NULL, t, TIMES, y);
    free(memory);
    return status;
}

int main(int argc, char **argv) {
    const char *const how = argc > 1 ? argv[1] : "solve";
    const double start = 0.0, end = argc > 2 ? atof(argv[2]) : start + 1;
    double params[SEIR_PARAMS], t[TIMES], y[SEIR_STATES * TIMES];

    seir_default_params(params); /* change one as params[SEIR_PARAM_...] = ... */
    for (int j = 0; j < TIMES; j++) t[j] = start + (end - start) * j / (TIMES - 1);
    seir_status status = SEIR_BAD_ARGUMENT;
    if (strcmp(how, "series") == 0) status = by_sum(params, t, y);
    if (strcmp(how, "solve") == 0) status = by_solver(params, t, y);
    if (status != SEIR_OK) fprintf(stderr, "%s\n", seir_status_text(status));
    if (status != SEIR_OK && status != SEIR_UNTRUSTED) return 1;

    printf("t");
    for (int i = 0; i < SEIR_STATES; i++) printf(",%s", seir_state_name(i));
    for (int j = 0; j < TIMES; j++) {
        printf("\n%.17g", t[j]);
        for (int i = 0; i < SEIR_STATES; i++) printf(",%.17g", y[i * TIMES + j]);
    }
    printf("\n");
    return 0;
}
