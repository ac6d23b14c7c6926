/* Three stiff problems by CVODE's BDF, with compiled right-hand sides and exact Jacobians. The chain
 * uses the band solver. The integrator is made once, and only started again for each solve. */
#include <cvode/cvode.h>
#include <nvector/nvector_serial.h>
#include <stdlib.h>
#include <string.h>
#include <sunlinsol/sunlinsol_band.h>
#include <sunlinsol/sunlinsol_dense.h>

#define RATES(name) static int name(double t, N_Vector state, N_Vector rates, void *size)
#define JACOBIAN(name)                                                                             \
    static int name(double t, N_Vector state, N_Vector rates, SUNMatrix J, void *size, N_Vector a, \
                    N_Vector b, N_Vector c)
#define AT(i, j) SM_ELEMENT_D(J, i, j)

RATES(robertson) {
    const double *y = NV_DATA_S(state);
    double *f = NV_DATA_S(rates);
    f[0] = 1e4 * y[1] * y[2] - 0.04 * y[0];
    f[2] = 3e7 * y[1] * y[1];
    f[1] = -f[0] - f[2];
    return 0;
}

JACOBIAN(robertson_jacobian) {
    const double *y = NV_DATA_S(state);
    AT(0, 0) = -0.04, AT(0, 1) = 1e4 * y[2], AT(0, 2) = 1e4 * y[1], AT(2, 1) = 6e7 * y[1];
    AT(1, 0) = 0.04, AT(1, 1) = -AT(0, 1) - AT(2, 1), AT(1, 2) = -AT(0, 2);
    return 0;
}

RATES(hires) {
    const double *y = NV_DATA_S(state), binding = 280 * y[5] * y[7];
    double *f = NV_DATA_S(rates);
    f[0] = -1.71 * y[0] + 0.43 * y[1] + 8.32 * y[2] + 0.0007;
    f[1] = 1.71 * y[0] - 8.75 * y[1];
    f[2] = -10.03 * y[2] + 0.43 * y[3] + 0.035 * y[4];
    f[3] = 8.32 * y[1] + 1.71 * y[2] - 1.12 * y[3];
    f[4] = -1.745 * y[4] + 0.43 * y[5] + 0.43 * y[6];
    f[5] = -binding + 0.69 * y[3] + 1.71 * y[4] - 0.43 * y[5] + 0.69 * y[6];
    f[6] = binding - 1.81 * y[6];
    f[7] = -f[6];
    return 0;
}

JACOBIAN(hires_jacobian) {
    const double *y = NV_DATA_S(state), by_sixth = 280 * y[7], by_eighth = 280 * y[5];
    AT(0, 0) = -1.71, AT(0, 1) = 0.43, AT(0, 2) = 8.32, AT(1, 0) = 1.71, AT(1, 1) = -8.75;
    AT(2, 2) = -10.03, AT(2, 3) = 0.43, AT(2, 4) = 0.035;
    AT(3, 1) = 8.32, AT(3, 2) = 1.71, AT(3, 3) = -1.12;
    AT(4, 4) = -1.745, AT(4, 5) = 0.43, AT(4, 6) = 0.43;
    AT(5, 3) = 0.69, AT(5, 4) = 1.71, AT(5, 5) = -by_sixth - 0.43, AT(5, 6) = 0.69;
    AT(5, 7) = -by_eighth, AT(6, 5) = by_sixth, AT(6, 6) = -1.81, AT(6, 7) = by_eighth;
    AT(7, 5) = -by_sixth, AT(7, 6) = 1.81, AT(7, 7) = -by_eighth;
    return 0;
}

RATES(chain) {
    const double *y = NV_DATA_S(state);
    const int n = *(int *)size;
    const double k = 0.02 * n * n;
    double *f = NV_DATA_S(rates);
    for (int i = 1; i < n - 1; i++) f[i] = k * (y[i - 1] - 2 * y[i] + y[i + 1]) + y[i] * (1 - y[i]);
    f[0] = k * (y[1] - y[0]) + y[0] * (1 - y[0]);
    f[n - 1] = k * (y[n - 2] - y[n - 1]) + y[n - 1] * (1 - y[n - 1]);
    return 0;
}

JACOBIAN(chain_jacobian) {
    const double *y = NV_DATA_S(state);
    const int n = *(int *)size;
    const double k = 0.02 * n * n;
    for (int i = 0; i < n; i++) {
        double *column = SM_COLUMN_B(J, i);
        column[0] = 1 - 2 * y[i] - k * ((i > 0) + (i < n - 1));
        if (i > 0) column[-1] = k;
        if (i < n - 1) column[1] = k;
    }
    return 0;
}

typedef struct {
    void *memory;
    N_Vector y;
    int size;
} integrator;

integrator *make_integrator(const char *name, int size) {
    const int is_chain = !strcmp(name, "chain"), is_hires = !strcmp(name, "HIRES");
    integrator *made = malloc(sizeof *made);
    SUNContext context;
    SUNContext_Create(0, &context);
    made->size = size;
    made->y = N_VNew_Serial(size, context);
    made->memory = CVodeCreate(CV_BDF, context);
    N_VConst(0, made->y);
    CVodeInit(made->memory, is_chain ? chain : is_hires ? hires : robertson, 0, made->y);
    SUNMatrix J = is_chain ? SUNBandMatrix(size, 1, 1, context) : SUNDenseMatrix(size, size, context);
    CVodeSetLinearSolver(made->memory, (is_chain ? SUNLinSol_Band : SUNLinSol_Dense)(made->y, J, context), J);
    CVodeSetJacFn(made->memory, is_chain ? chain_jacobian : is_hires ? hires_jacobian : robertson_jacobian);
    CVodeSetUserData(made->memory, &made->size);
    CVodeSetMaxNumSteps(made->memory, 1000000);
    return made;
}

/* y[time][state], whose first row holds the initial values. */
void integrate(integrator *with, double rtol, double atol, const double *t, int times, double *y) {
    const size_t bytes = with->size * sizeof *y;
    double reached;
    memcpy(NV_DATA_S(with->y), y, bytes);
    CVodeReInit(with->memory, t[0], with->y);
    CVodeSStolerances(with->memory, rtol, atol);
    for (int j = 1; j < times; j++) {
        CVode(with->memory, t[j], with->y, &reached, CV_NORMAL);
        memcpy(y + j * with->size, NV_DATA_S(with->y), bytes);
    }
}
