/* ---- Tangents by Taylor's method: each lane differentiates by one parameter ---- */
#include "tangents.h"
#include "taylor.h"

/* Points the lanes along the parameters of `count` tangents. Returns those that have a derivative:
 * none that moves an order, or leads off a corner. */
static mask point_lanes(taylor *y, hamc_tangents *all, const tangent *each, int count, view *room) {
    const hamc_model *model = y->model;
    mask lanes = first_lanes((size_t)count);
    for (int k = 0; k < model->parameters; k++) y->dc[k] = splat(0);
    y->per_unit = splat(1);
    for (int lane = 0; lane < count; lane++) {
        const double p = LANE(y->c[each[lane].by], 0);
        LANE(y->dc[each[lane].by], lane) = 1;
        LANE(y->per_unit, lane) = p == 0 ? 1 : 1 / fabs(p);
        y->tangents[lane] = each[lane].values;
    }
    model->derive_changes(y->c, y->dc);
    moment now = {.width = 1, .c = y->c, .dc = y->dc, .timed = room->now.timed};
    now.t.v[0] = splat(model->start);
    for (int i = 0; i < model->components; i++) {
        room->u[i].v[0] = y->c[model->component[i].initial];
        lanes &= WHERE(y->dc[model->component[i].order] == 0.0);
    }
    model->time_values(&now);
    model->forcing(&now, room->u, all->forcing);
    return lanes & WHERE(all->forcing[model->components].v[0] == 0.0);
}

/* The named outputs and their derivatives along one tangent, from those of the states. */
static void derive_outputs(taylor *y, hamc_tangents *all, tangent *one, const double *states,
                           view *room) {
    const hamc_model *model = y->model;
    const size_t times = y->wanted.count, n = (size_t)model->states;
    moment now = {.width = 1, .c = y->c, .dc = one->dc};
    for (int k = 0; k < model->parameters; k++) one->dc[k] = splat(k == one->by);
    model->derive_changes(y->c, one->dc);
    for (size_t j = 0; j < times; j += LANES) {
        now.t.v[0] = vec_load_some(y->wanted.t + j, times - j);
        for (size_t i = 0; i < n; i++) {
            room->u[i].v[0] = vec_load_some(states + i * y->stride + j, times - j);
            all->v[i].v[0] = vec_load_some(one->values + i * times + j, times - j);
        }
        model->output_changes(&now, room->u, all->v, all->named);
        one->is_lost |= any(WHERE(all->named[model->outputs].v[0] != 0.0));
        for (size_t k = 0; k < (size_t)model->outputs; k++)
            vec_store_some(one->values + (n + k) * times + j, all->named[k].v[0], times - j);
        if (one != all->each) continue;
        model->name_values(&now, room->u, all->named);
        for (size_t k = 0; k < (size_t)model->outputs; k++)
            vec_store_some(y->options->outputs + k * times + j, all->named[k].v[0], times - j);
    }
}

INTERNAL int run_taylor_tangents(taylor *y, double *states, view *room) {
    const hamc_model *model = y->model;
    hamc_tangents *all = y->options->tangents;
    int has_states = 0;
    if (!any(ordinary_lanes(model, y->c, first_lanes(1)))) return 0;
    for (int first = 0; first < all->count; first += LANES) {
        const int count = all->count - first < LANES ? all->count - first : LANES;
        const mask lanes = point_lanes(y, all, all->each + first, count, room);
        for (int lane = 0; lane < count; lane++) {
            all->each[first + lane].is_lost = !LANE(lanes, lane);
            y->states[lane] = LANE(lanes, lane) && !has_states ? states : NULL;
            has_states |= y->states[lane] != NULL;
        }
        if (any(lanes & ~run_taylor(y, model->taylor_tangents, lanes))) return 0;
        if (has_states) y->shadow_place = NOWHERE; /* the other lanes have the same states */
    }
    for (int k = 0; k < all->count && has_states; k++) {
        tangent *one = &all->each[k];
        if (y->options->outputs) derive_outputs(y, all, one, states, room);
        if (one->is_lost) lose_tangent(model, y->wanted.count, one);
    }
    return has_states;
}
