#include "views.h"

INTERNAL void lay_out_view(view *v, const hamc_model *model, const moment *like, arena *memory) {
    v->model = model;
    v->now = *like;
    v->now.width = SPAN;
    TAKE(memory, v->now.timed, model->timed_parts);
    TAKE(memory, v->now.delayed, model->delayed_values);
    TAKE(memory, v->u, model->components);
    TAKE(memory, v->level,
         model->switches + 2 * model->watches + model->conditions + model->counts);
    TAKE(memory, v->rounding, model->components + model->switches + model->watches);
    v->argument = v->level ? v->level + model->switches : NULL;
    v->value = v->level ? v->argument + model->watches : NULL;
    v->condition = v->level ? v->value + model->watches : NULL;
    v->count = v->level ? v->condition + model->conditions : NULL;
}

INTERNAL const nodal *rounding_in(view *v) {
    if (!v->has_rounding) v->model->rounding(&v->now, v->u, v->rounding);
    v->has_rounding = 1;
    return v->rounding;
}
