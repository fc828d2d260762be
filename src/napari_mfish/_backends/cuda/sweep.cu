// _model/soft/sweep.py for CUDA.

struct Square {
    NeighbourGrid grid;
    int row, column;
};

// Over the fitted molecules in a square and in the eight around it, but for `index` itself.
#define FOR_OTHERS(other, molecules, index, square)                                                    \
    for (int row = max(square.row - 1, 0); row < min(square.row + 2, square.grid.rows); row++)         \
        for (Span other = square.grid.in_squares(row, square.column - 1, square.column + 1);           \
             other.start < other.stop; other.start++)                                                  \
            if (other.start != index && molecules.state(other.start)[BRIGHTNESS] != 0)

HELPER float squared_gap(const float* own, const float* other) {
    return square(other[Y] - own[Y]) + square(other[X] - own[X]);
}

// Whether the other is one.
HELPER bool find_neighbours(const float* own, const float* other) {
    return squared_gap(own, other) <= NEIGHBOUR_REACH * (square(own[WIDTH]) + square(other[WIDTH]));
}

HELPER void measure_spot(const Rows& moments, float width, const Rows& bits, const Likelihood& likelihood,
                         const Rows& terms) {
    FOR_BITS(bit, bits.bits) {
        const float free = fmaxf(moments(FREE, bit), LEAST_FREE_SHARE);
        const float light = bits(LIGHT, bit);
        const float gain = likelihood.gain[bit];
        bits(FLUX, bit) = (light + (moments(SUM_FLUX, bit) - light) / free) / gain;
        bits(VARIANCE, bit) = moments(SUM_VARIANCE, bit) / (free * gain * gain);
    }
    const float level = autofluorescence_level(bits, likelihood, terms);
    const float limit = LARGEST_OFFSET * width;
    FOR_BITS(bit, bits.bits) {
        const float autofluorescence = level * likelihood.autofluorescence[bit];
        remove_autofluorescence(bits(FLUX, bit), bits(VARIANCE, bit), autofluorescence);
        const float in_counts = autofluorescence * likelihood.gain[bit];
        remove_autofluorescence(moments(SUM_FLUX, bit), moments(SUM_VARIANCE, bit), in_counts);
        moments(RADIAL, bit) -= square(width) * in_counts;
        const float scale = 2 / fmaxf(moments(SUM_FLUX, bit), sqrtf(moments(SUM_VARIANCE, bit)));
        bits(OFFSET_Y, bit) = limited(scale * moments(FIRST_Y, bit), -limit, limit);
        bits(OFFSET_X, bit) = limited(scale * moments(FIRST_X, bit), -limit, limit);
    }
}

HELPER float fit_variance(float flux, float variance) { return variance + square(SHAPE_MISFIT * flux); }

HELPER void fit_light(const Rows& moments, float brightness, const Rows& bits, const Likelihood& likelihood) {
    FOR_BITS(bit, bits.bits) {
        const float expected = brightness * likelihood.gain[bit];
        const float measured = fmaxf(moments(SUM_FLUX, bit), 0);
        const float scatter = square(likelihood.bit_spread) * expected * fmaxf(expected, measured);
        const float leverage = scatter / (scatter + fit_variance(measured, moments(SUM_VARIANCE, bit)));
        const float if_lit = expected + leverage * (measured - expected);
        const float lit = bits(LIT, bit);
        bits(LIGHT, bit) = lit * if_lit;
        bits(LIGHT_VARIANCE, bit) = lit * fmaxf(1 - lit, 0) * square(if_lit);
        bits(LEVERAGE, bit) = lit * leverage;
    }
}

HELPER float fit_width(const Rows& moments, float width, const Rows& bits, const Likelihood& likelihood) {
    float weighted_excess = 0;
    float weighted_flux = 0;
    FOR_BITS(bit, bits.bits) {
        const float flux = fmaxf(moments(SUM_FLUX, bit), 0);
        const float about_centroid = moments(RADIAL, bit) - flux * squared_offset(bits, bit) / 4;
        const float excess = about_centroid / square(width) - flux;
        const float weight = bits(LIT, bit) * flux / fit_variance(flux, moments(SUM_VARIANCE, bit));
        weighted_excess += weight * excess;
        weighted_flux += weight * flux;
    }
    const float typical = likelihood.typical_width;
    const float prior_precision = 1 / square(likelihood.width_spread);
    const float step = (weighted_excess + prior_precision * logf(typical / width)) / (weighted_flux + prior_precision);
    return limited(width * (1 + limited(step, -WIDTH_STEP, WIDTH_STEP)), NARROWEST * typical, WIDEST * typical);
}

HELPER bool is_duplicate(const Molecules& molecules, int index, const Square& place) {
    FOR_OTHERS(others, molecules, index, place) {
        const float* other = molecules.state(others.start);
        const bool is_near = squared_gap(molecules.state(index), other) < square(DUPLICATE_DISTANCE * other[WIDTH]);
        if (is_near && molecules.candidates(others.start)[0] == molecules.candidates(index)[0]) return true;
    }
    return false;
}

HELPER void update_molecule(const float* stack, const Shape& shape, const float* pixel_variance,
                            const Molecules& molecules, int index, const Square& place, const Likelihood& likelihood,
                            float negligible, const Rows& terms) {
    float* state = molecules.state(index);
    const Rows bits = molecules.bits(index);
    const Rows moments = terms.from(SPARE);
    const bool is_new = state[BRIGHTNESS] == 0;

    measure_moments(stack, shape, state, pixel_variance, likelihood.noise_scale, moments);
    FOR_OTHERS(others, molecules, index, place) {
        const float* other = molecules.state(others.start);
        if (find_neighbours(state, other)) remove_neighbours(moments, state, other, molecules.bits(others.start));
    }
    measure_spot(moments, state[WIDTH], bits, likelihood, terms);
    const Location shift = posterior(bits, state, molecules.candidates(index), likelihood, negligible, terms);
    if (state[EXISTENCE] < LEAST_EXISTENCE) return;

    fit_light(moments, state[BRIGHTNESS], bits, likelihood);
    state[WIDTH] = fit_width(moments, state[WIDTH], bits, likelihood);
    state[Y] = limited(state[Y] + shift.y, 0, shape.height - 1);
    state[X] = limited(state[X] + shift.x, 0, shape.width - 1);
    if (is_new && is_duplicate(molecules, index, place))
        for (int column = EXISTENCE; column < STATE_COLUMNS; column++) state[column] = 0;
}

// The squares of one colour of the chequerboard, a thread to each. Their neighbours all have other colours.
KERNEL sweep(int colour, const float* stack, int height, int width, int block, const float* variance,
             float* all_state, int* all_candidates, float* all_bits, const int* starts, int rows, int columns,
             const float* numbers, const int* places, const int* lit_bits, int bit_count, int ranks, int word_count,
             int kinds, float negligible, float* scratch) {
    const Likelihood likelihood{LIKELIHOOD_VALUES(numbers, places), lit_bits, bit_count, ranks, word_count, kinds};
    const Shape shape{height, width, bit_count};
    const Shape blocks{height / block, width / block, bit_count};
    const Shape coloured{(rows + 1 - colour / 2) / 2, (columns + 1 - colour % 2) / 2, 1};
    const Molecules molecules{all_state, all_candidates, all_bits, bit_count};
    const NeighbourGrid grid{starts, rows, columns};
    const Rows terms = own_rows(scratch, bit_count);
    FOR_EACH(item, coloured.size()) {
        const Square place{grid, 2 * coloured.y(item) + colour / 2, 2 * coloured.x(item) + colour % 2};
        const Span own = grid.in_squares(place.row, place.column, place.column);
        for (int index = own.start; index < own.stop; index++) {
            const float* state = molecules.state(index);
            if (state[EXISTENCE] < LEAST_EXISTENCE) continue;
            const Index under = blocks.at((int)(state[Y] + 0.5f) / block, (int)(state[X] + 0.5f) / block, 0);
            update_molecule(stack, shape, variance + under, molecules, index, place, likelihood, negligible, terms);
        }
    }
}

// `state` starts as zeros.
KERNEL table_posteriors(const float* flux, int spots, const float* variance, float* state, int* candidates, float* lit,
                        const float* numbers, const int* places, const int* lit_bits, int bit_count, int ranks,
                        int word_count, int kinds, float negligible, float* scratch) {
    const Likelihood likelihood{LIKELIHOOD_VALUES(numbers, places), lit_bits, bit_count, ranks, word_count, kinds};
    const Rows terms = own_rows(scratch, bit_count);
    const Rows bits = terms.from(SPARE);
    FOR_EACH(spot, spots) {
        FOR_BITS(bit, bit_count) {
            bits(FLUX, bit) = flux[spot * bit_count + bit];
            bits(VARIANCE, bit) = variance[bit];
        }
        const float level = autofluorescence_level(bits, likelihood, terms);
        FOR_BITS(bit, bit_count)
            remove_autofluorescence(bits(FLUX, bit), bits(VARIANCE, bit), level * likelihood.autofluorescence[bit]);
        posterior(bits, state + spot * STATE_COLUMNS, candidates + spot * CANDIDATES, likelihood, negligible, terms);
        FOR_BITS(bit, bit_count) lit[spot * bit_count + bit] = bits(LIT, bit);
    }
}
