// _model/soft/shape.py for CUDA.

HELPER float reach_of(float width) { return SPOT_REACH * width + 0.5f; }

// The pixels that a Gaussian reaches along one axis.
HELPER Span reached(float centre, float width, int size) {
    return {max((int)ceilf(centre - reach_of(width)), 0), min((int)floorf(centre + reach_of(width)) + 1, size)};
}

// For a pixel that is reached.
HELPER float profile(float distance, float width) { return expf(-0.5f * square(distance / width)); }

// Each value gathers from the molecules near it, in their order, so no two threads add to one place.
KERNEL subtract_molecules(float* stack, int height, int width, int bit_count, float* all_state, int* all_candidates,
                          float* all_bits, const float* widest, const int* starts, int rows, int columns, int side) {
    const Shape shape{height, width, bit_count};
    const Molecules molecules{all_state, all_candidates, all_bits, bit_count};
    const NeighbourGrid grid{starts, rows, columns};
    const int reach = (int)reach_of(*widest) + 1;
    FOR_EACH(item, shape.size()) {
        const int y = shape.y(item);
        const int x = shape.x(item);
        float value = stack[item];
        for (int row = max(y - reach, 0) / side; row <= min((y + reach) / side, rows - 1); row++) {
            const Span near = grid.in_squares(row, (x - reach) / side, (x + reach) / side);
            for (int index = near.start; index < near.stop; index++) {
                const float* state = molecules.state(index);
                const Span down = reached(state[Y], state[WIDTH], height);
                const Span across = reached(state[X], state[WIDTH], width);
                if (y < down.start || y >= down.stop || x < across.start || x >= across.stop) continue;
                const float gaussian = profile(y - state[Y], state[WIDTH]) * profile(x - state[X], state[WIDTH]);
                value -= molecules.bits(index)(LIGHT, shape.bit(item)) * gaussian / (2 * PI * square(state[WIDTH]));
            }
        }
        stack[item] = value;
    }
}

HELPER void measure_moments(const float* stack, const Shape& shape, const float* state, const float* pixel_variance,
                            const float* noise_scale, const Rows& moments) {
    const float width = state[WIDTH];
    const Span down = reached(state[Y], width, shape.height);
    const Span across = reached(state[X], width, shape.width);
    // Along a row, the Gaussian's ratio from pixel to pixel changes by one factor, which saves the exponentials.
    const float first_dx = across.start - state[X];
    const float first_weight = profile(first_dx, width);
    const float first_ratio = expf(-(first_dx + 0.5f) / square(width));
    const float ratio_change = expf(-1 / square(width));
    FOR_BITS(bit, shape.bits) {
        float flux = 0;
        float first_y = 0;
        float first_x = 0;
        float radial = 0;
        for (int y = down.start; y < down.stop; y++) {
            float row_sum = 0;
            float row_first = 0;
            float row_second = 0;
            float dx = first_dx;
            float weight = first_weight;
            float ratio = first_ratio;
            for (int x = across.start; x < across.stop; x++) {
                const float light = weight * stack[shape.at(y, x, bit)];
                row_sum += light;
                row_first += dx * light;
                row_second += dx * dx * light;
                dx += 1;
                weight *= ratio;
                ratio *= ratio_change;
            }
            const float dy = y - state[Y];
            const float row_weight = profile(dy, width);
            flux += row_weight * row_sum;
            first_y += row_weight * dy * row_sum;
            first_x += row_weight * row_first;
            radial += row_weight * (row_second + dy * dy * row_sum);
        }
        moments(SUM_FLUX, bit) = 2 * flux;
        moments(FIRST_Y, bit) = 2 * first_y;
        moments(FIRST_X, bit) = 2 * first_x;
        moments(RADIAL, bit) = 2 * radial;
        moments(SUM_VARIANCE, bit) = 4 * PI * square(width) * noise_scale[bit] * pixel_variance[bit];
        moments(FREE, bit) = 1;
    }
}

// One at a time, since a thread has no room to list them.
HELPER void remove_neighbours(const Rows& moments, const float* own, const float* other, const Rows& other_bits) {
    const float dy = other[Y] - own[Y];
    const float dx = other[X] - own[X];
    const float own_square = square(own[WIDTH]);
    const float other_square = square(other[WIDTH]);
    const float own_share = own_square / (own_square + other_square);
    const float squared_distance = (dy * dy + dx * dx) / (own_square + other_square);
    const float overlap = 2 * own_share * expf(-0.5f * squared_distance);
    const float mean_squared_radius = own_share * (own_square * squared_distance + 2 * other_square);
    const float squared_correlation = square(overlap) * other_square / own_square;
    FOR_BITS(bit, moments.bits) {
        const float light = overlap * other_bits(LIGHT, bit);
        moments(SUM_FLUX, bit) -= light;
        moments(FIRST_Y, bit) -= own_share * dy * light;
        moments(FIRST_X, bit) -= own_share * dx * light;
        moments(RADIAL, bit) -= mean_squared_radius * light;
        moments(SUM_VARIANCE, bit) +=
            square(SHAPE_MISFIT * light) * (1 + squared_distance) + square(overlap) * other_bits(LIGHT_VARIANCE, bit);
        moments(FREE, bit) *= 1 - squared_correlation * other_bits(LEVERAGE, bit);
    }
}
