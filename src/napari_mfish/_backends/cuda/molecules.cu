// CUDA kernels that fit overlapping molecules. They follow cpu_molecules.py, which explains the model.

enum { FLUX, ALONG_Y, ALONG_X, RADIAL, NOISE, FREE, MOMENT_ROWS };
static_assert(SPARE + MOMENT_ROWS <= SCRATCH_ROWS, "cuda_source.py reserves too few rows");

struct Molecules {
    float *all_state, *all_bits;
    int bit_count;

    __device__ float* state(Index index) const { return all_state + index * STATE_COLUMNS; }
    __device__ Rows bits(Index index) const { return {all_bits + index * BIT_ROWS * bit_count, bit_count, 1}; }
};

struct Span {
    int start, stop;
};

struct Cells {
    const int* starts;
    int rows, columns;

    // The molecules of one row's cells from `first` to `last`.
    __device__ Span molecules(int row, int first, int last) const {
        return {starts[row * columns + max(first, 0)], starts[row * columns + min(last + 1, columns)]};
    }
};

HELPER float reach_of(float width) { return REACH * width + 0.5f; }

// The pixels that a Gaussian reaches along one axis.
HELPER Span reached(float centre, float width, int size) {
    return {max((int)ceilf(centre - reach_of(width)), 0), min((int)floorf(centre + reach_of(width)) + 1, size)};
}

// Each value gathers from the molecules near it, in their order, so no two threads add to one place.
// Each molecule must still lie in its cell, which a sweep may have moved it out of.
KERNEL subtract_molecules(float* stack, int height, int width, int bit_count, float* all_state, float* all_bits,
                          const float* widest, const int* starts, int rows, int columns, int cell_size) {
    const Shape shape{height, width, bit_count};
    const Molecules molecules{all_state, all_bits, bit_count};
    const Cells cells{starts, rows, columns};
    const int reach = (int)reach_of(*widest) + 1;
    FOR_EACH(item, shape.size()) {
        const int y = shape.y(item), x = shape.x(item), bit = shape.bit(item);
        float value = stack[item];
        for (int row = max(y - reach, 0) / cell_size; row <= min((y + reach) / cell_size, rows - 1); row++) {
            const Span near = cells.molecules(row, (x - reach) / cell_size, (x + reach) / cell_size);
            for (int index = near.start; index < near.stop; index++) {
                const float* state = molecules.state(index);
                const Span down = reached(state[Y], state[WIDTH], height);
                const Span across = reached(state[X], state[WIDTH], width);
                if (y < down.start || y >= down.stop || x < across.start || x >= across.stop) continue;
                const float area = square(state[WIDTH]), distance = square(y - state[Y]) + square(x - state[X]);
                value -= molecules.bits(index)(LIGHT, bit) / (2 * PI * area) * expf(-0.5f * distance / area);
            }
        }
        stack[item] = value;
    }
}

HELPER void measure(const float* stack, const Shape& shape, const float* state, const Rows& moments) {
    const float centre_y = state[Y], centre_x = state[X], scale = -0.5f / square(state[WIDTH]);
    const Span down = reached(centre_y, state[WIDTH], shape.height);
    const Span across = reached(centre_x, state[WIDTH], shape.width);
    // Along a row the Gaussian goes by two products for each pixel, in place of an exponential.
    const float first_dx = across.start - centre_x, first_weight = expf(scale * first_dx * first_dx);
    const float first_step = expf(scale * (2 * first_dx + 1)), bend = expf(2 * scale);
    FOR_BITS(bit, shape.bits) {
        float flux = 0, along_y = 0, along_x = 0, radial = 0;
        for (int y = down.start; y < down.stop; y++) {
            float plain = 0, first = 0, second = 0, dx = first_dx, weight = first_weight, step = first_step;
            for (int x = across.start; x < across.stop; x++, dx += 1, weight *= step, step *= bend) {
                const float light = weight * stack[shape.at(y, x, bit)];
                plain += light;
                first += dx * light;
                second += dx * dx * light;
            }
            const float dy = y - centre_y, row_weight = 2 * expf(scale * dy * dy);
            flux += row_weight * plain;
            along_y += row_weight * dy * plain;
            along_x += row_weight * first;
            radial += row_weight * (second + dy * dy * plain);
        }
        moments(FLUX, bit) = flux;
        moments(ALONG_Y, bit) = along_y;
        moments(ALONG_X, bit) = along_x;
        moments(RADIAL, bit) = radial;
        moments(FREE, bit) = 1;
    }
}

HELPER void remove_neighbours(const Molecules& molecules, int index, Span near, const Rows& moments) {
    const float* own = molecules.state(index);
    const float own_area = square(own[WIDTH]);
    for (int other = near.start; other < near.stop; other++) {
        const float* state = molecules.state(other);
        const float dy = state[Y] - own[Y], dx = state[X] - own[X], other_area = square(state[WIDTH]);
        const float distance = (dy * dy + dx * dx) / (own_area + other_area);
        if (distance > FURTHEST || other == index || state[BRIGHTNESS] == 0) continue;
        const float pull = own_area / (own_area + other_area), overlap = 2 * pull * expf(-0.5f * distance);
        const float radial = pull * (own_area * distance + 2 * other_area), misfit = square(MISFIT) * (1 + distance);
        const float correlation = overlap * overlap * other_area / own_area;
        const Rows bits = molecules.bits(other);
        FOR_BITS(bit, bits.bits) {
            const float light = overlap * bits(LIGHT, bit);
            moments(FLUX, bit) -= light;
            moments(ALONG_Y, bit) -= pull * dy * light;
            moments(ALONG_X, bit) -= pull * dx * light;
            moments(RADIAL, bit) -= radial * light;
            moments(NOISE, bit) += misfit * light * light + overlap * overlap * bits(DOUBT, bit);
            moments(FREE, bit) *= 1 - correlation * bits(SLACK, bit);
        }
    }
}

HELPER bool has_twin(const Molecules& molecules, const int* words, Index index, Span near) {
    const float* own = molecules.state(index);
    for (Index other = near.start; other < near.stop; other++) {
        const float* state = molecules.state(other);
        if (other == index || state[BRIGHTNESS] == 0 || words[other * CANDIDATES] != words[index * CANDIDATES]) continue;
        if (square(state[Y] - own[Y]) + square(state[X] - own[X]) < square(TWIN * state[WIDTH])) return true;
    }
    return false;
}

HELPER void read_bits(const Rows& moments, float width, const Likelihood& model, const Rows& bits,
                      const Rows& scratch) {
    FOR_BITS(bit, model.bits) {
        const float free = fmaxf(moments(FREE, bit), 0.1f), light = bits(LIGHT, bit), gain = model.of_bit(GAIN, bit);
        bits(VALUE, bit) = (light + (moments(FLUX, bit) - light) / free) / gain;
        bits(VARIANCE, bit) = moments(NOISE, bit) / (free * gain * gain);
    }
    const float level = remove_glow(bits, model, scratch), limit = 3 * width;
    FOR_BITS(bit, model.bits) {
        const float glow = level * model.of_bit(GLOW, bit) * model.of_bit(GAIN, bit);
        const float flux = moments(FLUX, bit) -= glow;
        const float noise = moments(NOISE, bit) += square(GLOW_MISFIT * glow);
        moments(RADIAL, bit) -= width * width * glow;
        const float scale = 2 / fmaxf(flux, sqrtf(noise));
        bits(OFFSET_Y, bit) = limited(scale * moments(ALONG_Y, bit), -limit, limit);
        bits(OFFSET_X, bit) = limited(scale * moments(ALONG_X, bit), -limit, limit);
    }
}

HELPER void take_light(const Rows& moments, float* state, const Rows& bits, const Likelihood& model) {
    const float width = state[WIDTH];
    float growth = 0, pull = 0;
    FOR_BITS(bit, model.bits) {
        const float lit = bits(LIT, bit), expected = state[BRIGHTNESS] * model.of_bit(GAIN, bit);
        const float flux = fmaxf(moments(FLUX, bit), 0), noise = moments(NOISE, bit) + square(MISFIT * flux);
        const float leeway = square(model.shared[BIT_SPREAD]) * expected * fmaxf(expected, flux);
        const float slack = leeway / (leeway + noise), light = expected + slack * (flux - expected);
        bits(LIGHT, bit) = lit * light;
        bits(SLACK, bit) = lit * slack;
        bits(DOUBT, bit) = lit * fmaxf(1 - lit, 0) * light * light;
        const float excess = (moments(RADIAL, bit) - 0.25f * flux * squared_offset(bits, bit)) / square(width) - flux;
        growth += lit * flux * excess / noise;
        pull += lit * flux * flux / noise;
    }
    const float typical = model.shared[TYPICAL_WIDTH], prior = 1 / square(model.shared[WIDTH_SPREAD]);
    const float step = (growth + prior * logf(typical / width)) / (pull + prior);
    state[WIDTH] = limited(width * (1 + limited(step, -0.25f, 0.25f)), NARROWEST * typical, WIDEST * typical);
}

// The cells of one colour of the chequerboard, a thread to each. Their neighbours all have other colours.
KERNEL sweep(int colour, const float* stack, int height, int width, int block, const float* variance,
             float* all_state, int* words, float* all_bits, const int* starts, int rows, int columns,
             const float* shared, const float* per_bit, const int* word_bits, const float* rates,
             const float* clutter, int bit_count, int ranks, int word_count, int kinds, float* all_scratch) {
    const Likelihood model{shared, per_bit, word_bits, rates, clutter, bit_count, ranks, word_count, kinds};
    const Shape shape{height, width, bit_count}, blocks{height / block, width / block, bit_count};
    const Shape coloured{(rows + 1 - colour / 2) / 2, (columns + 1 - colour % 2) / 2, 1};
    const Molecules molecules{all_state, all_bits, bit_count};
    const Cells cells{starts, rows, columns};
    const Rows scratch = own_rows(all_scratch, bit_count), moments = scratch.from(SPARE);
    FOR_EACH(cell, coloured.size()) {
        const int row = 2 * coloured.y(cell) + colour / 2, column = 2 * coloured.x(cell) + colour % 2;
        const Span own = cells.molecules(row, column, column);
        for (int index = own.start; index < own.stop; index++) {
            float* state = molecules.state(index);
            const Rows bits = molecules.bits(index);
            if (state[EXISTS] < GONE) continue;
            const bool is_new = state[BRIGHTNESS] == 0;
            measure(stack, shape, state, moments);
            const Index under = blocks.at((int)(state[Y] + 0.5f) / block, (int)(state[X] + 0.5f) / block, 0);
            const float area = 4 * PI * square(state[WIDTH]);
            FOR_BITS(bit, bit_count)
                moments(NOISE, bit) = area * model.of_bit(NOISE_SCALE, bit) * variance[under + bit];
            for (int near = max(row - 1, 0); near < min(row + 2, rows); near++)
                remove_neighbours(molecules, index, cells.molecules(near, column - 1, column + 1), moments);
            read_bits(moments, state[WIDTH], model, bits, scratch);
            const Place move = decode_spot(bits, state, words + (Index)index * CANDIDATES, model, scratch);
            if (state[EXISTS] < GONE) {
                state[BRIGHTNESS] = 0;
                continue;
            }
            take_light(moments, state, bits, model);
            state[Y] = limited(state[Y] + move.y, 0, height - 1);
            state[X] = limited(state[X] + move.x, 0, width - 1);
            for (int near = max(row - 1, 0); is_new && near < min(row + 2, rows); near++)
                if (has_twin(molecules, words, index, cells.molecules(near, column - 1, column + 1)))
                    for (int entry = EXISTS; entry < STATE_COLUMNS; entry++) state[entry] = 0;
        }
    }
}
