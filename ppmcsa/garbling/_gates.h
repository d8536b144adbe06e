/* Garbles and evaluates half-gates (ePrint 2014/756, figure 2), with the hash of ePrint 2019/074,
 * section 7.4. `_paths.h` includes this file once for each instruction set.
 * Gate g uses the hash tweaks 2g and 2g + 1.
 * No branch or address depends on a label. */

#ifndef IN_FLIGHT
#define IN_FLIGHT 8 /* This many independent vectors keep the AES unit busy. */
#endif

/* Does `n` vectors of gates from gate `at` on. Inlining makes the last three arguments constant. */
INLINE void PATH(step)(const struct run *run, const vec *keys, vec offset, vec *tweak, ptrdiff_t at,
                       int n, bool garbling, bool adding) {
    const int per_gate = garbling ? 4 : 2;
    const vec one = PATH(integers)(1, 0);
    vec a[IN_FLIGHT], b[IN_FLIGHT], carry[IN_FLIGHT], once[IN_FLIGHT], twice[IN_FLIGHT];

    EACH(i, n) {
        ptrdiff_t gate = at + i * LANES;
        a[i] = PATH(load)(run->a + gate * run->a_step, run->a_step);
        b[i] = PATH(load)(run->b + gate * run->b_step, run->b_step);
        if (adding) { /* carry out = ((a ^ c) & (b ^ c)) ^ c */
            carry[i] = PATH(load)(run->out + gate * LABEL, LABEL);
            a[i] ^= carry[i];
            PATH(store)(run->out + gate * LABEL, LABEL, a[i] ^ b[i]);
            b[i] ^= carry[i];
        }
        once[i * per_gate] = a[i];
        once[i * per_gate + 1] = b[i];
        if (garbling) {
            once[i * per_gate + 2] = a[i] ^ offset;
            once[i * per_gate + 3] = b[i] ^ offset;
        }
    }

    /* H(x, i) = pi(pi(x) ^ i) ^ pi(x) */
    PATH(encrypt)(keys, once, n * per_gate);
    EACH(i, n) {
        const vec tweaks[2] = {*tweak, *tweak ^ one};
        EACH(k, per_gate) twice[i * per_gate + k] = once[i * per_gate + k] ^ tweaks[k % 2];
        *tweak += PATH(integers)(2 * LANES, 0);
    }
    PATH(encrypt)(keys, twice, n * per_gate);

    EACH(i, n) {
        ptrdiff_t gate = at + i * LANES;
        char *table = run->tables + gate * TABLE;
        vec hash[4], generator, evaluator;
        EACH(k, per_gate) hash[k] = once[i * per_gate + k] ^ twice[i * per_gate + k];
        vec colour_a = PATH(colour)(a[i]), colour_b = PATH(colour)(b[i]);
        if (garbling) {
            generator = hash[0] ^ hash[2] ^ (colour_b & offset);
            evaluator = hash[1] ^ hash[3] ^ a[i];
            PATH(store)(table, TABLE, generator);
            PATH(store)(table + LABEL, TABLE, evaluator);
        } else {
            generator = PATH(load)(table, TABLE);
            evaluator = PATH(load)(table + LABEL, TABLE);
        }
        vec label = hash[0] ^ (colour_a & generator) ^ hash[1] ^ (colour_b & (evaluator ^ a[i]));
        if (adding)
            PATH(store)(run->carry_out + gate * LABEL, LABEL, label ^ carry[i]);
        else
            PATH(store)(run->out + gate * LABEL, LABEL, label);
    }
}

INLINE ptrdiff_t PATH(loop)(struct run run, ptrdiff_t at, bool garbling, bool adding) {
    const int n = IN_FLIGHT / (garbling ? 4 : 2);
    vec keys[11];
    EACH(round, 11) keys[round] = PATH(load)(run.keys + round * LABEL, 0);
    vec offset = garbling ? PATH(load)(run.offset, 0) : PATH(integers)(0, 0);
    vec tweak = PATH(integers)(2 * (run.gate + at), 2);
    for (; at + n * LANES <= run.count; at += n * LANES)
        PATH(step)(&run, keys, offset, &tweak, at, n, garbling, adding);
    for (; at + LANES <= run.count; at += LANES)
        PATH(step)(&run, keys, offset, &tweak, at, 1, garbling, adding);
    return at;
}

/* Does the gates from `at` on that fill whole vectors, and returns where it stopped. */
static TARGET ptrdiff_t PATH(run)(const struct run *run, ptrdiff_t at) {
    if (run->offset)
        return run->carry_out ? PATH(loop)(*run, at, true, true) : PATH(loop)(*run, at, true, false);
    return run->carry_out ? PATH(loop)(*run, at, false, true) : PATH(loop)(*run, at, false, false);
}

#undef PATH
#undef TARGET
#undef LANES
#undef vec
