/* What Python loads: the core, with the differences that give derivatives by parameters. */
#include "../evaluate.c"
#include "../slopes.c"
#include "all.c"
