/* Two models in one C program: the infected of SIR by its solver, and of SEIR by its series. */
#include <stdio.h>
#include <stdlib.h>

#include "seir.h"
#include "sir.h"

int main(void) {
    const double late = 100, early = 0.5;
    double params[SIR_PARAMS], sir[SIR_STATES], seir[SEIR_STATES];
    seir_series_options options;

    sir_default_params(params);
    params[SIR_PARAM_alpha1] = 0.95;
    params[SIR_PARAM_alpha2] = 0.8;
    params[SIR_PARAM_alpha3] = 0.7;
    void *memory = malloc(sir_solve_size());
    sir_solve_work *solver = sir_solve_init(memory, sir_solve_size());
    const sir_status solved = sir_solve(solver, NULL, params, NULL, &late, 1, sir, NULL);
    free(memory);

    seir_series_default_options(&options);
    options.order = 20;
    memory = malloc(seir_series_size(&options));
    seir_series_work *series = seir_series_init(memory, seir_series_size(&options));
    const seir_status summed = seir_series_values(series, &options, NULL, NULL, &early, 1, seir);
    free(memory);

    if (solved != SIR_OK || summed != SEIR_OK) {
        fprintf(stderr, "SIR: %s. SEIR: %s.\n", sir_status_text(solved), seir_status_text(summed));
        return 1;
    }
    printf("%.15g\n%.15g\n", sir[SIR_STATE_y], seir[SEIR_STATE_I]);
    return 0;
}
