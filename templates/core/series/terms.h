/* ---- The terms of a series ----
 * A term is q^level t^exponent, where q is the embedding parameter. Those of one level are those
 * of the level before, each times a generator t^g. Exponents are told apart by whole-number keys,
 * so orders that are equal at run time, or commensurate, cost no more than they must. */
#ifndef HAMC_TERMS_H
#define HAMC_TERMS_H

#include "../vector.h"

#define UNIT INT64_C(7207200000000) /* the key of 1: decimals and small fractions are exact */
#define LARGEST_EXPONENT 1e6        /* keeps the keys within 64 bits */

typedef struct {
    int64_t key;
    double value;
} exponent;

INLINE exponent exponent_of(double value) {
    const int64_t key = (int64_t)llround(value * (double)UNIT);
    const exponent e = {key ? key : (value > 0) - (value < 0), value};
    return e;
}

INLINE exponent plus(exponent a, exponent b) {
    const exponent e = {a.key + b.key, a.value + b.value};
    return e;
}

INLINE exponent minus(exponent a, exponent b) {
    const exponent e = {a.key - b.key, a.value - b.value};
    return e;
}

typedef struct {
    exponent power;
    int level;
    int parent, via; /* it is terms[parent] times generator `via` */
    int slot;        /* where its coefficient is summed, for Horner's rule */
} term;

typedef struct {
    int low, high;
} pair;

#endif
