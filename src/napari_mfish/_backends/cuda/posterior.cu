// One spot's posterior over words, in one thread. It follows cpu_posterior.py, which explains the model.
//
// A word's bound is computed again where the CPU stores it, so a thread's memory does not grow with the words.

// Rows of a thread's scratch. ON is the first of one row for each brightness; those from SPARE on are the caller's.
enum { STRAY, DARK, BRIGHTEST, PRECISION, CENTRED, PULL, BOUND, PLACED, GLOW_LEVEL, GLOW_WEIGHT, ON };
constexpr int SPARE = ON + GRID_POINTS;
static_assert(SPARE + BIT_ROWS <= SCRATCH_ROWS, "cuda_source.py reserves too few rows");

constexpr float LARGEST_BOUND = 1e25f;
constexpr double LARGEST_ODDS = 1e250;

#define FOR_GRID(point) for (int point = 0; point < GRID_POINTS; point++)
#define FOR_BITS(bit, count) _Pragma("unroll 1") for (int bit = 0; bit < (count); bit++)  // compiles much sooner
#define FOR_LIT(bit, model, word) for (int rank = 0, bit; (bit = model.lit_bit(rank, word)) < model.bits; rank++)

struct Likelihood {
    const float *shared, *per_bit;
    const int* lit;
    const float *rates, *clutter;
    int bits, ranks, words, kinds;

    __device__ float of_bit(int row, int bit) const { return per_bit[row * bits + bit]; }
    // `bits` past the last that the word lights.
    __device__ int lit_bit(int rank, int word) const { return rank < ranks ? lit[(Index)rank * words + word] : bits; }
};

// A value at each brightness.
struct Grid {
    float at[GRID_POINTS];

    __device__ float sum() const {
        float total = 0;
        FOR_GRID(point) total += at[point];
        return total;
    }
};

struct Place {
    float y, x, area;
};

HELPER float grid_log(int point) { return GRID_STEP * (point - GRID_CENTRE); }
HELPER float grid_factor(int point) { return expf(grid_log(point)); }
HELPER float cube(float value) { return value * value * value; }

HELPER float t3(float gap, float variance) {
    return STUDENT_PEAKS_3 * square(variance / (variance + gap * gap * (1.0f / 3))) / sqrtf(variance);
}

HELPER float t7(float gap, float variance) {
    return STUDENT_PEAKS_7 * square(square(variance / (variance + gap * gap * (1.0f / 7)))) / sqrtf(variance);
}

HELPER float t15(float gap, float variance) {
    const float kernel = fmaxf(variance / (variance + gap * gap * (1.0f / 15)), 1e-3f);
    return STUDENT_PEAKS_15 * square(square(square(kernel))) / sqrtf(variance);
}

// The prior of each brightness, for a grid whose centre has this logarithm.
HELPER Grid grid_mass(float log_centre, float variance) {
    Grid mass;
    FOR_GRID(point) mass.at[point] = GRID_STEP * t15(log_centre + grid_log(point), variance);
    return mass;
}

HELPER float remove_glow(const Rows& bits, const Likelihood& model, const Rows& scratch) {
    float total = 0, precision = 0, level = 0;
    FOR_BITS(bit, model.bits) {
        const float glow = model.of_bit(GLOW, bit), variance = bits(VARIANCE, bit);
        scratch(GLOW_LEVEL, bit) = bits(VALUE, bit) / glow;
        total += scratch(GLOW_WEIGHT, bit) = variance < BLIND ? fminf(glow, 1) : 0;
        precision += glow * glow / variance;
    }
    const float wanted = 0.5f * total * (1 - model.shared[WEIGHT] / model.bits);
    FOR_BITS(bit, model.bits) {
        const float own = scratch(GLOW_LEVEL, bit);
        if (own <= level || scratch(GLOW_WEIGHT, bit) <= 0) continue;
        float below = 0;
        for (int other = 0; other < model.bits; other++)
            if (scratch(GLOW_LEVEL, other) < own) below += scratch(GLOW_WEIGHT, other);
        if (below < wanted) level = own;
    }
    level *= level * level / (level * level + GLOW_DOUBT / precision);
    FOR_BITS(bit, model.bits) {
        const float light = level * model.of_bit(GLOW, bit);
        bits(VALUE, bit) -= light;
        bits(VARIANCE, bit) += square(GLOW_MISFIT * light);
    }
    return level;
}

HELPER float grid_centre(const Rows& bits, float weight) {
    float first = 0, second = 0, third = 0, noise = BLIND;
    FOR_BITS(bit, bits.bits) {
        const float value = bits(VARIANCE, bit) < BLIND ? bits(VALUE, bit) : 0;
        third = fmaxf(third, fminf(second, value));
        second = fmaxf(second, fminf(first, value));
        first = fmaxf(first, value);
        noise = fminf(noise, bits(VARIANCE, bit));
    }
    return fmaxf(weight < 3 ? first : weight < 4 ? second : third, fmaxf(3 * sqrtf(noise), 0.01f));
}

HELPER void weigh_values(const Rows& bits, const Likelihood& model, float centre, const Rows& scratch) {
    const float faint = FAINT * centre, spread = square(model.shared[BIT_SPREAD]);
    FOR_BITS(bit, model.bits) {
        const float value = bits(VALUE, bit), noise = bits(VARIANCE, bit);
        const float quiet = model.of_bit(OFF_WEIGHT, bit) * t15(value, noise) +
                            model.of_bit(OFF_WEIGHT + 1, bit) * t7(value, WIDE_NOISE * noise);
        float stray = model.of_bit(OFF_WEIGHT + 2, bit) * t3(value, noise + square(STRAY_SCALES_0)) +
                      model.of_bit(OFF_WEIGHT + 3, bit) * t3(value, noise + square(STRAY_SCALES_1)) +
                      model.of_bit(OFF_WEIGHT + 4, bit) * t3(value, noise + square(STRAY_SCALES_2));
        stray *= fmaxf(1 + value / sqrtf(value * value + noise), 0);
        const float inverse = 1 / (quiet + stray + 1e-12f), dropout = model.of_bit(DROPOUT, bit);
        scratch(STRAY, bit) = stray * inverse;
        scratch(DARK, bit) = 0.5f * dropout * (1 + t7(value - faint, noise + 0.5f * faint * faint) * inverse);
        float brightest = 0;
        FOR_GRID(point) {
            const float level = centre * grid_factor(point);
            const float density = t15(value - level, noise + spread * level * fmaxf(value, 0));
            brightest = fmaxf(brightest, scratch(ON + point, bit) = density * ((1 - dropout) * inverse));
        }
        scratch(BRIGHTEST, bit) = brightest;
    }
}

HELPER float squared_offset(const Rows& bits, int bit) {
    return square(bits(OFFSET_Y, bit)) + square(bits(OFFSET_X, bit));
}

HELPER void weigh_offsets(const Rows& bits, float width, float jitter, const Rows& scratch) {
    FOR_BITS(bit, bits.bits) {
        const float lit = scratch(BRIGHTEST, bit), dark = scratch(DARK, bit);
        float centred = 1;
        if (width > 0) {
            const float value = fmaxf(bits(VALUE, bit), 0), noise = bits(VARIANCE, bit);
            const float error = jitter * jitter + 2 * width * width * noise / fmaxf(value * value, noise);
            const float loose = error + STRAY_SPREAD * width * width * scratch(STRAY, bit);
            centred = loose / error * cube(1 + 0.25f * squared_offset(bits, bit) / loose);
            scratch(PRECISION, bit) = 1 / error;
            scratch(PULL, bit) = lit / ((lit + dark) * error);
        }
        scratch(CENTRED, bit) = scratch(PLACED, bit) = centred;
        scratch(BOUND, bit) = fminf(lit * centred + dark, 1e12f);
        bits(LIT, bit) = 0;
    }
}

HELPER Place place_word(const Likelihood& model, int word, const Rows& bits, float width, const Rows& scratch) {
    float y = 0, x = 0, pull = 0;
    for (int attempt = 0; attempt < 3; attempt++) {
        float sum_weight = 1 / (width * width), sum_y = 0, sum_x = 0;
        FOR_LIT(bit, model, word) {
            const float distance = square(bits(OFFSET_Y, bit) - y) + square(bits(OFFSET_X, bit) - x);
            const float nearness = 1 / (1 + 0.25f * distance * scratch(PRECISION, bit));
            scratch(PLACED, bit) = scratch(CENTRED, bit) * cube(nearness);
            const float weight = scratch(PULL, bit) * (attempt ? 1.5f * nearness : 1);
            sum_weight += weight;
            sum_y += weight * bits(OFFSET_Y, bit);
            sum_x += weight * bits(OFFSET_X, bit);
        }
        if (attempt < 2) y = sum_y / sum_weight, x = sum_x / sum_weight, pull = sum_weight;
    }
    return {y, x, 2 * PI / pull};
}

HELPER double clutter_odds(const Rows& bits, const Likelihood& model, const Grid& mass, const Rows& scratch,
                           bool placed) {
    for (int bit = 0; placed && bit < model.bits; bit++) {
        const float farness = cube(1 + 0.25f * squared_offset(bits, bit) * scratch(PRECISION, bit));
        scratch(PLACED, bit) = scratch(CENTRED, bit) / farness;
    }
    double total = 0;
    for (int kind = 0; kind < model.kinds; kind++) {
        Grid joint = mass;
        double odds = model.shared[CLUTTER];
        FOR_BITS(bit, model.bits) {
            const float chance = model.clutter[kind * model.bits + bit];
            const float dark = 1 - chance, weight = chance * scratch(PLACED, bit);
            const float largest = dark + weight * scratch(BRIGHTEST, bit), scale = 1 / largest;
            FOR_GRID(point) {
                const float ratio = (dark + weight * scratch(ON + point, bit)) * scale;
                joint.at[point] = fmaxf(joint.at[point] * ratio, 1e-25f);
            }
            odds = fmin(odds * largest, LARGEST_ODDS);
        }
        total += odds * joint.sum();
    }
    return total;
}

// The most that a word's odds can be.
HELPER float word_bound(const Likelihood& model, int word, const Rows& scratch) {
    float bound = model.rates[word];
    FOR_LIT(bit, model, word) bound = fminf(bound * scratch(BOUND, bit), LARGEST_BOUND);
    return bound;
}

// Whether a word's odds can exceed `least`: by its bound, and then with one brightness in all bits.
HELPER bool may_matter(const Likelihood& model, int word, float least, const Grid& mass, const Rows& scratch) {
    if (word_bound(model, word, scratch) <= least / mass.sum()) return false;
    Grid joint = mass;
    FOR_GRID(point) joint.at[point] *= model.rates[word];
    FOR_LIT(bit, model, word) {
        const float centred = scratch(CENTRED, bit), dark = scratch(DARK, bit);
        FOR_GRID(point)
            joint.at[point] = fminf(joint.at[point] * (scratch(ON + point, bit) * centred + dark), LARGEST_BOUND);
    }
    return joint.sum() > least;
}

HELPER int likeliest_word(const Likelihood& model, const Rows& scratch) {
    float highest = -1;
    int likeliest = 0;
    for (int word = 0; word < model.words; word++) {
        const float bound = word_bound(model, word, scratch);
        if (bound > highest) highest = bound, likeliest = word;
    }
    return likeliest;
}

// Also turns `joint` from the prior of the brightness into its posterior under this word.
HELPER double word_odds(const Likelihood& model, int word, float area, const Rows& scratch, Grid& joint) {
    double odds = model.rates[word] * area;
    FOR_LIT(bit, model, word) {
        const float placed = scratch(PLACED, bit), dark = scratch(DARK, bit), scale = 1 / scratch(BOUND, bit);
        FOR_GRID(point)
            joint.at[point] = fmaxf(joint.at[point] * (scratch(ON + point, bit) * placed + dark) * scale, 1e-30f);
        odds = fmin(odds * scratch(BOUND, bit), LARGEST_ODDS);
    }
    const float sum = joint.sum(), scale = 1 / sum;
    FOR_GRID(point) joint.at[point] *= scale;
    return odds * sum;
}

// Takes a word with this share of the posterior so far into the running mean of the LIT row.
HELPER void light_bits(const Likelihood& model, int word, const Grid& joint, float share, float rest, const Rows& bits,
                       const Rows& scratch) {
    FOR_BITS(bit, model.bits) bits(LIT, bit) *= rest;
    FOR_LIT(bit, model, word) {
        float lit = 0;
        FOR_GRID(point) {
            const float ratio = scratch(ON + point, bit) * scratch(PLACED, bit);
            lit += joint.at[point] * ratio / (ratio + scratch(DARK, bit));
        }
        bits(LIT, bit) += share * lit;
    }
}

HELPER void rank_word(float* state, int* words, int word, float share, float rest) {
    for (int rank = 0; rank < CANDIDATES; rank++) {
        const float held = state[CHANCE + rank] *= rest;
        const int holder = words[rank];
        if (share > held) state[CHANCE + rank] = share, words[rank] = word, share = held, word = holder;
    }
}

// Fills a spot's posteriors, brightness and LIT row, and gives where it should move. One of no width has no offsets.
HELPER Place decode_spot(const Rows& bits, float* state, int* words, const Likelihood& model, const Rows& scratch) {
    const float width = state[WIDTH], spread = square(model.shared[BRIGHTNESS_SPREAD]);
    const float centre = grid_centre(bits, model.shared[WEIGHT]);
    const Grid mass = grid_mass(logf(centre), spread);
    weigh_values(bits, model, centre, scratch);
    weigh_offsets(bits, width, model.shared[JITTER], scratch);
    const int likeliest = likeliest_word(model, scratch);

    for (int rank = 0; rank < CANDIDATES; rank++) words[rank] = -1, state[CHANCE + rank] = 0;
    double total = 1;
    float brightness = 0;
    Place mean{0, 0, 1};  // with the best word's area
    const float negligible = model.shared[NEGLIGIBLE];
    int word = word_bound(model, likeliest, scratch) * mass.sum() >= negligible ? likeliest : model.words;
    for (int turn = 0; word < model.words; word = turn++) {
        const Place place = width > 0 ? place_word(model, word, bits, width, scratch) : Place{0, 0, 1};
        Grid joint = mass;
        const double odds = word_odds(model, word, place.area, scratch, joint);
        const float share = odds / (total + odds), rest = total / (total + odds);
        total += odds;
        float level = 0;
        FOR_GRID(point) level += joint.at[point] * grid_factor(point);
        brightness = rest * brightness + share * centre * level;
        mean.y = rest * mean.y + share * place.y;
        mean.x = rest * mean.x + share * place.x;
        light_bits(model, word, joint, share, rest, bits, scratch);
        rank_word(state, words, word, share, rest);
        if (words[0] == word) mean.area = place.area;

        // Skipping in a loop of its own brings a warp's threads back together for the costly part above.
        const float least = fmin(negligible * total, 0.5 * LARGEST_BOUND * mass.sum());
        while (turn < model.words && (turn == likeliest || !may_matter(model, turn, least, mass, scratch))) turn++;
    }

    const Grid dimmer = grid_mass(logf(centre) - CLUTTER_DIMNESS, spread + square(CLUTTER_SPREAD));
    const double clutter = mean.area * clutter_odds(bits, model, dimmer, scratch, width > 0);
    for (int rank = 0; rank < CANDIDATES; rank++) state[CHANCE + rank] *= (float)(total / (total + clutter));
    const float exists = state[EXISTS] = 1 - 1 / total;
    state[CLUTTERED] = clutter / (total + clutter);
    if (exists < GONE) return {0, 0, mean.area};
    state[BRIGHTNESS] = brightness / exists;
    return {mean.y / exists, mean.x / exists, mean.area};
}

// `state` starts as zeros.
KERNEL posteriors(const float* values, int spots, const float* variances, float* state, int* words, float* lit,
                  const float* shared, const float* per_bit, const int* word_bits, const float* rates,
                  const float* clutter, int bit_count, int ranks, int word_count, int kinds, float* all_scratch) {
    const Likelihood model{shared, per_bit, word_bits, rates, clutter, bit_count, ranks, word_count, kinds};
    const Rows scratch = own_rows(all_scratch, bit_count), bits = scratch.from(SPARE);
    FOR_EACH(spot, spots) {
        FOR_BITS(bit, bit_count) {
            bits(VALUE, bit) = values[spot * bit_count + bit];
            bits(VARIANCE, bit) = variances[bit];
        }
        remove_glow(bits, model, scratch);
        decode_spot(bits, state + spot * STATE_COLUMNS, words + spot * CANDIDATES, model, scratch);
        FOR_BITS(bit, bit_count) lit[spot * bit_count + bit] = bits(LIT, bit);
    }
}
