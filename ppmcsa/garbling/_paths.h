/* A "path" is the kernel's code for one AES instruction set. Each defines a vector of LANES labels
 * and a few operations on it, then includes `_gates.h`, so the garbling itself is written once.
 * This file compiles without Python. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "labels are little-endian; the portable kernel serves here"
#endif

enum { LABEL = 16, TABLE = 32 };

/* A run is a row of gates that do not depend on each other, so they can be done side by side. */
struct run {
    const char *keys;
    const char *offset; /* The free-XOR offset, or NULL when evaluating. */
    const char *a, *b;
    ptrdiff_t a_step, b_step;
    char *out;       /* For full adders, the carries on entry and the sum bits on return. */
    char *carry_out; /* Where full adders put their carries, or NULL for plain ANDs. */
    char *tables;
    ptrdiff_t count;
    uint64_t gate; /* The first gate's number in the whole circuit. */
};

struct path {
    const char *name;
    bool (*supported)(void);
    void (*run)(const struct run *);
};

#define INLINE static inline __attribute__((always_inline)) TARGET
#define EACH(i, n) _Pragma("GCC unroll 16") for (int i = 0; i < (n); i++)

#if defined(__x86_64__)
#include <cpuid.h>
#include <immintrin.h>

#define PATH(name) aesni_##name
#define TARGET __attribute__((target("aes")))
#define LANES 1
#define vec __m128i
INLINE vec PATH(load)(const char *at, ptrdiff_t step) { return _mm_loadu_si128((const vec *)at); }
INLINE void PATH(store)(char *at, ptrdiff_t step, vec x) { _mm_storeu_si128((vec *)at, x); }
INLINE vec PATH(integers)(uint64_t first, uint64_t step) { return _mm_set_epi64x(0, first); }
INLINE vec PATH(colour)(vec x) {
    const vec one = _mm_set1_epi32(1);
    return _mm_cmpeq_epi32(_mm_shuffle_epi32(x, 0) & one, one);
}
INLINE void PATH(encrypt)(const vec *keys, vec *x, int n) {
    EACH(i, n) x[i] ^= keys[0];
    EACH(round, 9) EACH(i, n) x[i] = _mm_aesenc_si128(x[i], keys[round + 1]);
    EACH(i, n) x[i] = _mm_aesenclast_si128(x[i], keys[10]);
}
/* With four equal columns ShiftRows moves nothing, so a last round under key 0 is SubBytes. */
static TARGET uint32_t sub_word(uint32_t word) {
    return _mm_cvtsi128_si32(_mm_aesenclast_si128(_mm_set1_epi32(word), _mm_setzero_si128()));
}
#include "_gates.h"

#define PATH(name) vaes_##name
#define TARGET __attribute__((target("aes,avx2,vaes")))
#define LANES 2
#define vec __m256i
INLINE vec PATH(load)(const char *at, ptrdiff_t step) {
    return _mm256_loadu2_m128i((const __m128i *)(at + step), (const __m128i *)at);
}
INLINE void PATH(store)(char *at, ptrdiff_t step, vec x) {
    _mm256_storeu2_m128i((__m128i *)(at + step), (__m128i *)at, x);
}
INLINE vec PATH(integers)(uint64_t first, uint64_t step) {
    return _mm256_set_epi64x(0, first + step, 0, first);
}
INLINE vec PATH(colour)(vec x) {
    const vec one = _mm256_set1_epi32(1);
    return _mm256_cmpeq_epi32(_mm256_shuffle_epi32(x, 0) & one, one);
}
INLINE void PATH(encrypt)(const vec *keys, vec *x, int n) {
    EACH(i, n) x[i] ^= keys[0];
    EACH(round, 9) EACH(i, n) x[i] = _mm256_aesenc_epi128(x[i], keys[round + 1]);
    EACH(i, n) x[i] = _mm256_aesenclast_epi128(x[i], keys[10]);
}
#include "_gates.h"

static bool has_aesni(void) { return __builtin_cpu_supports("aes"); }

static bool has_vaes(void) {
    /* Older compilers have no name for this feature, and CPUID is slow under a hypervisor. */
    static int known = -1;
    unsigned a, b, c, d;
    if (known < 0) known = __get_cpuid_count(7, 0, &a, &b, &c, &d) && (c >> 9 & 1);
    return known && has_aesni() && __builtin_cpu_supports("avx2");
}

static void run_aesni(const struct run *run) { aesni_run(run, 0); }
static void run_vaes(const struct run *run) { aesni_run(run, vaes_run(run, 0)); }

static const struct path paths[] = {
    {"vaes", has_vaes, run_vaes}, {"aesni", has_aesni, run_aesni}, {NULL, NULL, NULL}};

#elif defined(__aarch64__)
#include <arm_neon.h>

#define PATH(name) armv8_##name
#if defined(__clang__)
#define TARGET __attribute__((target("aes")))
#else
#define TARGET __attribute__((target("+crypto")))
#endif
#define LANES 1
#define vec uint64x2_t
#define BYTES(x) vreinterpretq_u8_u64(x)
INLINE vec PATH(load)(const char *at, ptrdiff_t step) {
    return vreinterpretq_u64_u8(vld1q_u8((const uint8_t *)at));
}
INLINE void PATH(store)(char *at, ptrdiff_t step, vec x) { vst1q_u8((uint8_t *)at, BYTES(x)); }
INLINE vec PATH(integers)(uint64_t first, uint64_t step) { return (vec){first, 0}; }
INLINE vec PATH(colour)(vec x) { return vtstq_u64(vdupq_laneq_u64(x, 0), vdupq_n_u64(1)); }
/* ARM adds the round key before SubBytes, where x86 adds it after MixColumns. */
INLINE void PATH(encrypt)(const vec *keys, vec *x, int n) {
    EACH(round, 9) EACH(i, n)
        x[i] = vreinterpretq_u64_u8(vaesmcq_u8(vaeseq_u8(BYTES(x[i]), BYTES(keys[round]))));
    EACH(i, n) x[i] = vreinterpretq_u64_u8(vaeseq_u8(BYTES(x[i]), BYTES(keys[9]))) ^ keys[10];
}
static TARGET uint32_t sub_word(uint32_t word) {
    uint8x16_t columns = vreinterpretq_u8_u32(vdupq_n_u32(word));
    return vgetq_lane_u32(vreinterpretq_u32_u8(vaeseq_u8(columns, vdupq_n_u8(0))), 0);
}
#include "_gates.h"

#if defined(__linux__)
#include <asm/hwcap.h>
#include <sys/auxv.h>
static bool has_armv8(void) { return getauxval(AT_HWCAP) & HWCAP_AES; }
#elif defined(__ARM_FEATURE_AES) || defined(__ARM_FEATURE_CRYPTO)
static bool has_armv8(void) { return true; }
#else
static bool has_armv8(void) { return false; }
#endif

static void run_armv8(const struct run *run) { armv8_run(run, 0); }

static const struct path paths[] = {{"armv8", has_armv8, run_armv8}, {NULL, NULL, NULL}};

#else
#error "no AES instructions are known for this processor; the portable kernel serves here"
#endif

/* Expands an AES-128 key to its round keys (FIPS-197, section 5.2), as little-endian words. */
static void expand_key(const char *key, uint32_t words[44]) {
    static const uint8_t constants[10] = {1, 2, 4, 8, 16, 32, 64, 128, 0x1b, 0x36};
    memcpy(words, key, LABEL);
    for (int i = 4; i < 44; i++) {
        uint32_t word = words[i - 1];
        if (i % 4 == 0) word = sub_word(word >> 8 | word << 24) ^ constants[i / 4 - 1];
        words[i] = words[i - 4] ^ word;
    }
}
