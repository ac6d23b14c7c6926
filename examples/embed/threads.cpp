// The infected at t = 100 for three orders, each on a thread with a workspace of its own.
#include <array>
#include <cstdio>
#include <future>
#include <stdexcept>
#include <vector>

#include "sir.h"

static double infected(double order) {
    std::array<double, SIR_PARAMS> params;
    sir_default_params(params.data());
    params[SIR_PARAM_alpha1] = params[SIR_PARAM_alpha2] = params[SIR_PARAM_alpha3] = order;

    std::vector<char> memory(sir_solve_size());
    sir_solve_work *work = sir_solve_init(memory.data(), memory.size());
    const double t = 100;
    std::array<double, SIR_STATES> y;
    const sir_status status =
        sir_solve(work, nullptr, params.data(), nullptr, &t, 1, y.data(), nullptr);
    if (status != SIR_OK) throw std::runtime_error(sir_status_text(status));
    return y[SIR_STATE_y];
}

int main() {
    std::vector<std::future<double>> results;
    for (double order : {1.0, 0.9, 0.8})
        results.push_back(std::async(std::launch::async, infected, order));
    for (auto &result : results) std::printf("%.15g\n", result.get());
}
