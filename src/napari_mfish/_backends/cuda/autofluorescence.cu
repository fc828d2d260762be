// _model/soft/autofluorescence.py for CUDA.

HELPER float autofluorescence_level(const Rows& bits, const Likelihood& likelihood, const Rows& terms) {
    float total_weight = 0;
    float precision = 0;
    FOR_BITS(bit, bits.bits) {
        const float pattern = likelihood.autofluorescence[bit];
        const float variance = bits(VARIANCE, bit);
        const float weight = variance < MISSING_VARIANCE ? fminf(pattern, 1) : 0;
        terms(ESTIMATE, bit) = bits(FLUX, bit) / pattern;
        terms(ESTIMATE_WEIGHT, bit) = weight;
        total_weight += weight;
        precision += square(pattern) / variance;
    }
    const float dark_share = 1 - likelihood.usual_weight / bits.bits;
    float median = 0;
    FOR_BITS(bit, bits.bits) {
        const float estimate = terms(ESTIMATE, bit);
        if (estimate <= median || terms(ESTIMATE_WEIGHT, bit) <= 0) continue;
        float weight_below = 0;
        for (int other = 0; other < bits.bits; other++)
            if (terms(ESTIMATE, other) < estimate) weight_below += terms(ESTIMATE_WEIGHT, other);
        if (weight_below < total_weight * dark_share / 2) median = estimate;
    }
    return median * square(median) / (square(median) + AUTOFLUORESCENCE_DOUBT / precision);
}

HELPER void remove_autofluorescence(float& flux, float& variance, float light) {
    flux -= light;
    variance += square(AUTOFLUORESCENCE_MISFIT * light);
}
