// CUDA kernels over whole stacks, with a thread for each value of the result. They follow cpu_images.py.

HELPER float blend(float first, float second, float share) { return first + share * (second - first); }

// Catmull-Rom interpolation between the middle two of four samples.
HELPER float cubic(const float* samples, float share) {
    const float before = samples[0], first = samples[1], second = samples[2], after = samples[3];
    const float third_order = 3 * (first - second) + after - before;
    const float second_order = 2 * before - 5 * first + 4 * second - after;
    return first + 0.5f * share * (second - before + share * (second_order + share * third_order));
}

KERNEL resample(const float* planes, int plane_height, int plane_width, const float* sources, int rows, int columns,
                float* out, int height, int width, int bits) {
    const Shape shape{height, width, bits};
    FOR_EACH(item, shape.size()) {
        const int y = shape.y(item), x = shape.x(item), bit = shape.bit(item);
        const float* upper = sources + (((Index)bit * rows + y / NODE_STEP) * columns + x / NODE_STEP) * 2;
        const float* lower = upper + columns * 2;
        const float down = (float)(y % NODE_STEP) / NODE_STEP, across = (float)(x % NODE_STEP) / NODE_STEP;
        const float source_y = blend(blend(upper[0], lower[0], down), blend(upper[2], lower[2], down), across);
        const float source_x = blend(blend(upper[1], lower[1], down), blend(upper[3], lower[3], down), across);
        const int top = min(max((int)source_y, 1), plane_height - 3);
        const int left = min(max((int)source_x, 1), plane_width - 3);
        const float* corner = planes + ((Index)bit * plane_height + top - 1) * plane_width + left - 1;
        float lines[4];
        for (int line = 0; line < 4; line++) lines[line] = cubic(corner + line * plane_width, source_x - left);
        out[item] = cubic(lines, source_y - top);
    }
}

// Along the middle axis of an (outer, length, inner) array.
KERNEL blur(const float* source, const float* taps, int tap_count, float* out, int outer, int length, int inner) {
    const Shape shape{outer, length, inner};
    FOR_EACH(item, shape.size()) {
        const int place = shape.x(item);
        float total = 0;
        for (int tap = 0; tap < tap_count; tap++)
            total += taps[tap] * source[item + (Index)(within(place + tap - tap_count / 2, length) - place) * inner];
        out[item] = total;
    }
}

KERNEL bin_pixels(const float* stack, int height, int width, int bits, int block, float* binned) {
    const Shape shape{height, width, bits}, blocks{height / block, width / block, bits};
    FOR_EACH(item, blocks.size()) {
        const int top = blocks.y(item) * block, left = blocks.x(item) * block, bit = blocks.bit(item);
        float total = 0;
        for (int y = top; y < top + block; y++)
            for (int x = left; x < left + block; x++) total += stack[shape.at(y, x, bit)];
        binned[item] = total / (block * block);
    }
}

// The blocks on either side of a pixel, and the second one's weight.
struct Between {
    int first, second;
    float share;
};

HELPER Between between(int pixel, int block, int blocks) {
    // In half pixels from the centre of block -1, so that the weight is as exact far from the origin as near it.
    const int halves = 2 * pixel + 1 + block, second = halves / (2 * block);
    return {within(second - 1, blocks), within(second, blocks), (float)(halves % (2 * block)) / (2 * block)};
}

KERNEL subtract_binned(float* stack, int height, int width, int bits, int block, const float* binned) {
    const Shape shape{height, width, bits}, blocks{height / block, width / block, bits};
    FOR_EACH(item, shape.size()) {
        const Between down = between(shape.y(item), block, blocks.height);
        const Between across = between(shape.x(item), block, blocks.width);
        const float* upper = binned + blocks.at(down.first, 0, shape.bit(item));
        const float* lower = binned + blocks.at(down.second, 0, shape.bit(item));
        const int left = across.first * bits, right = across.second * bits;
        stack[item] -= blend(blend(upper[left], upper[right], across.share),
                             blend(lower[left], lower[right], across.share), down.share);
    }
}

KERNEL score(const float* stack, int height, int width, int bits, int block, const float* weights, int lit,
             float* out) {
    const Shape pixels{height, width, 1}, blocks{height / block, width / block, bits};
    FOR_EACH(pixel, pixels.size()) {
        const float* weight = weights + blocks.at(pixels.y(pixel) / block, pixels.x(pixel) / block, 0);
        float first = -1e30f, second = first, third = first, fourth = first;
        for (int bit = 0; bit < bits; bit++) {
            const float value = stack[pixel * bits + bit] * weight[bit];
            fourth = fmaxf(fourth, fminf(third, value));
            third = fmaxf(third, fminf(second, value));
            second = fmaxf(second, fminf(first, value));
            first = fmaxf(first, value);
        }
        out[pixel] = ((lit == 1 ? first : second) + (lit > 2 ? third : 0) + (lit > 3 ? fourth : 0)) / max(lit - 1, 1);
    }
}
