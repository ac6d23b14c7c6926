#include "../evaluate.c"
#include "collocation.c"
