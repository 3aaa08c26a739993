// A beam search over LZW's phrases: the indices of some pixels for the least distortion plus rate.
//
// The choice that is best for one pixel seldom leads to a long phrase, least of all in text, where
// the background that follows must match exactly. So several phrases are followed at once.
#pragma once
#include "search/lzw_dictionary.h"

namespace gpumvq {

// What the beam needs to know of a pixel.
struct LzwPixel {
    int weight;            // 0 if its colour is settled
    Channels wanted;       // with the error that the row above hands down
    const Children* near;  // the entries around its first result
    bool may_keep;         // the clear index may be taken, and shows `kept`
    Channels kept;
    int exact;  // if its colour is settled: the index that paints it, or -1
};

class LzwBeam {
public:
    static constexpr int MOST_STATES = 32;
    static constexpr int WINDOW = 64;     // the dictionary learns of its new phrases after this
    static constexpr int LOOK_AHEAD = 8;  // of those pixels, the ones that are decided again

    struct State {
        int cost, rank;
        u16 code;
        u8 index, parent;
        int distortion;
        Channels error;
    };

    // Where both give the same, it `keeps` what is on show, or else paints it again.
    LzwBeam(const LzwDictionary& dictionary, const Shade* palette, int clear, int states,
            bool keeps)
        : dictionary(dictionary),
          palette(palette),
          clear(clear),
          most(min(states, MOST_STATES)),
          margin((most == MOST_STATES ? 9 : 6) * BIT),
          keeping(keeps ? -BIAS : BIAS) {}

    // Afterwards `chosen` gives each pixel's state on the best path.
    void search(const LzwPixel* pixels, int size, Channels last_error, Channels feedback) {
        code_cost = dictionary.code_width() * BIT;
        steps[0][0] = {0, 0, u16(dictionary.phrase()), 0, 0, 0, last_error};
        count = 1;
        best = 0;
        for (int x = 0; x < size; ++x) {
            from = steps[x];
            to = steps[x + 1];
            const int states = count;
            const int leader = best;
            count = 0;
            least_rank = 1 << 30;
            if (pixels[x].weight) advance_freely(pixels[x], states, leader, feedback);
            else advance_exactly(pixels[x], states);
        }
        for (int x = size, state = best; x > 0; state = steps[x--][state].parent)
            path[x - 1] = u8(state);
    }

    const State& chosen(int x) const { return steps[x + 1][path[x]]; }

private:
    // Fitted by score.
    static constexpr int BIAS = BIT / 8;  // a dictionary learns best if one way is taken throughout
    static constexpr int MOST_NEW = 6;    // the entries that the leader tries
    static constexpr int MOST_CHILDREN = 3;  // that each state tries

    void advance_exactly(const LzwPixel& pixel, int states) {
        for (int state = 0; state < states; ++state) {
            if (pixel.may_keep) consider_index(state, clear, keeping, 0, Channels{});
            if (pixel.exact >= 0) consider_index(state, pixel.exact, 0, 0, Channels{});
        }
    }

    void advance_freely(const LzwPixel& pixel, int states, int leader, Channels feedback) {
        const auto wanted_in = [&](int state) {
            return pixel.wanted + (from[state].error * feedback >> 8);
        };
        // Where even the best entry is far off, costs are cut and all look alike.
        const Channels leading = wanted_in(leader);
        Goal goal(leading, pixel.weight);
        while (goal.weight > 1 && pixel.near->cheapest(goal) >> 4 > 24 * BIT)
            goal.weigh(goal.weight / 2);

        for (int taken = 0, found = -1; taken < MOST_NEW; ++taken) {
            found = pixel.near->cheapest(goal, found + 1);
            const int index = pixel.near->indices[found & 15];
            if (taken && found >= HOPELESS) break;
            consider_index(leader, index, 0, found >> 4, missed(leading, index));
        }
        for (int state = 0; state < states; ++state) {
            if (from[state].rank > from[leader].rank + margin) continue;
            const Channels wanted = wanted_in(state);
            const Goal own_goal(wanted, goal.weight);
            const Children& child_list = dictionary.children(from[state].code);
            const int children = min<int>(MOST_CHILDREN, dictionary.at(from[state].code).children);
            for (int taken = 0, found = -1; taken < children; ++taken) {
                found = child_list.cheapest(own_goal, found + 1);
                const int index = child_list.indices[found & 15];
                if (found >= HOPELESS || !child_list.codes[found & 15] ||
                    palette[index][0] == Children::FAR)
                    break;
                consider(state, index, child_list.codes[found & 15], 0, found >> 4,
                         missed(wanted, index));
            }
            if (pixel.may_keep && (state == leader || dictionary.at(from[state].code).cleared))
                consider_kept(state, wanted, pixel.kept, goal.weight);
        }
    }

    static constexpr int HOPELESS = 4095 << 4;

    Channels missed(Channels wanted, int index) const { return wanted - widened(palette[index]); }

    void consider_kept(int state, Channels wanted, Channels kept, int weight) {
        const Channels error = wanted - kept;
        const int distortion = distortion_of(error, weight);
        if (distortion < HOPELESS >> 4)
            consider_index(state, clear, min(keeping, 0), distortion, error);
    }

    // As the encoder will: the phrase goes on if it can, and else a new one begins.
    void consider_index(int state, int index, int bias, int distortion, Channels error) {
        const int child = dictionary.child(from[state].code, index);
        consider(state, index, child ? child : index, bias + (child ? 0 : code_cost), distortion,
                 error);
    }

    void consider(int state, int index, int code, int rate, int distortion, Channels error) {
        const int cost = from[state].cost + rate + distortion;
        const int rank = cost + owed(code);
        if (rank > least_rank + margin) return;
        int place = 0;
        while (place < count && to[place].code != code) ++place;
        if (place == most) {
            const auto by_rank = [](const State& a, const State& b) { return a.rank < b.rank; };
            place = int(std::max_element(to, to + count, by_rank) - to);
        }
        if (place < count && to[place].rank <= rank) return;
        count += place == count;
        to[place] = {cost, rank, u16(code), u8(index), u8(state), distortion, fed_back(error)};
        if (rank < least_rank) {
            least_rank = rank;
            best = place;
        }
    }

    // A phrase with few ways to go on will soon have to pay for the next.
    int owed(int code) const {
        static constexpr int SHARES[] = {160, 110, 90, 80, 70, 60, 50, 50,
                                         40,  40,  40, 30, 30, 30, 30, 20};
        const LzwDictionary::Phrase& phrase = dictionary.at(code);
        return code_cost * SHARES[min(15, phrase.children + bool(phrase.cleared))] >> 8;
    }

    const LzwDictionary& dictionary;
    const Shade* const palette;
    const int clear, most;
    const int margin;  // A state that falls so far behind the best is dropped.
    const int keeping;
    int code_cost = 0;
    int count = 0;
    int best = 0;
    int least_rank = 0;
    const State* from = nullptr;
    State* to = nullptr;
    State steps[WINDOW + 1][MOST_STATES];
    u8 path[WINDOW];
};

}  // namespace gpumvq
