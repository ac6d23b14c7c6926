/* In strict ISO mode GCC fuses no multiply-adds unless told to. */
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC optimize("fp-contract=fast")
#endif

#ifdef MODEL_SCALAR
#define HAMC_SCALAR
#endif

/* ---- Linkage ---- */

/* The core's entry points stay within this file, except in a Python package. */
#ifndef HAMC_API
#define HAMC_API HELPER
#endif
