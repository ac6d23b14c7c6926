#include "../evaluate.c"
#include "../slopes.c"
#include "all.c"
