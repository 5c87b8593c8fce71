// What a solve is given and what it gives back. Nothing here depends on the back end.
#pragma once

#include <cstdint>
#include <functional>
#include <limits>
#include <vector>

#include "solver/operator.hpp"

namespace abba {

enum class Method { ab, ba, lsqr, lsmr, reweighted, fa, fista };
// The last two are chosen on the host, by Options::choose.
enum class Rule { fixed, lcurve, gcv, dp, automatic, wgcv, function, optimal };
enum class Stop { never, dp, ncp, rns, automatic };

// For Method::reweighted.
struct PriorOptions {
    bool total_variation = false;  // otherwise the squared gradient is penalized
    bool nonneg = false;
    double weight = -1;  // negative: derive it from `noise`
    double noise = 0;    // standard deviation of one datum
};

// For Method::fa.
struct Smoothing {
    double weight = 0;           // mu
    bool anchored = true;        // the penalty acts on x - x0, and not on x
    double axes[2] = {1, 1};     // of the squared differences along y and x
    std::vector<double> series;  // P, in Chebyshev's polynomials over the range of D'D; two or more
};

// For Method::fista. The penalty of a gradient g is stiffness g^2 / 2, until its slope is `radius`.
struct Proximal {
    double stiffness = 0, radius = 0;                       // a radius of zero stands for infinity
    double low = -std::numeric_limits<double>::infinity();  // of a pixel within the support
    double high = std::numeric_limits<double>::infinity();
    bool momentum = true;
    std::int64_t frames = 1;  // images of Options::shape, one after another
    double time_weight = 1;   // of the differences between them
    int sweeps = 10;          // of each proximal step
    int denoised_from = 0;    // if positive, a denoiser goes before the penalty from this step on
    double late_share = 1;    // of the penalty's weight, that is left in those steps
};

// What the classical rules for lambda need. Kernels copy it.
struct RuleOptions {
    Rule rule = Rule::fixed;
    double lambda = 0;  // for Rule::fixed
    double noise_norm = 0, tau = 1;
};

// The small problem of step k, copied to the host. Each matrix is upper triangular, square and
// column-major. One that does not apply is empty.
struct Snapshot {
    int k;
    std::vector<double> hessenberg;  // [beta e1, H]
    std::vector<double> fit;         // [rho e1, F]
    std::vector<double> penalty;     // R_L
    std::vector<double> directions;  // for Rule::optimal: R, where Z = Q R
    std::vector<double> target;      // and the k values of Q' (x_true - x0)
};

struct Options : RuleOptions {
    Method method = Method::ab;
    Stop stop = Stop::never;
    int max_iterations = 1;
    int cycle = 1;          // the most directions that are held
    int recycle = 0;        // of those, the ones that a restart keeps
    bool adaptive = false;  // hold and keep fewer while there is little progress
    double tol = 0;
    double tol_factor = 1;         // scales it, for the two methods with a filtered B
    double auto_steps = 0;         // the most steps that Stop::automatic gives those
    std::int64_t view_length = 1;  // detector columns, or all of b if its shape is unknown
    bool estimate_noise = false;
    bool zero_start = true;             // x0 = 0, which saves one A
    std::int64_t shape[3] = {1, 1, 1};  // of the image: z, y, x
    PriorOptions prior;
    Smoothing smoothing;
    Proximal proximal;
    std::function<double(const Snapshot&)> choose;  // gives lambda
};

struct Operators {
    const Operator& A;
    const Operator& B;
    const Operator* L;  // null for the identity; for Method::fista, the denoiser
};

// The pointers are in the memory of the back end.
template <class T>
struct Problem {
    Operators operators;
    const T* b;
    const T* x_true;             // may be null
    T* x;                        // x0 on entry, unless Options::zero_start
    const T* support = nullptr;  // for Method::fa and Method::fista
    const T* roots = nullptr;    // of the rays' weights; may be null
};

// The run on pure noise then depends on the operators alone.
template <class T>
bool can_share_probe(const Problem<T>& problem, const Options& options) {
    return options.estimate_noise && options.cycle >= options.max_iterations && !problem.roots;
}

// All that the loop learns about an iteration, and all that leaves a device.
struct Status {
    double residual;         // |b - A x|
    double lambda;           // or the prior's weight
    double error;            // |x - x_true| / |x_true|
    double noise;            // estimated |e|
    double ncp;              // distance of the residual's cumulative periodogram from a line
    double change;           // of x over a round of reweighting or a step of FISTA, relative
    double remaining;        // |H y - beta e1| without lambda
    double size;             // about |x - x0|, or in proportion to it; 0 if that is not known
    double least, greatest;  // singular value of the small problem, if a rule needs them
    double scale, skew;      // for LSQR and LSMR: B over A', and how far it is from such a multiple
    bool finite, invariant, white;
};

struct Outcome {
    std::vector<Status> history;
    const char* stop_reason;
    double residual;  // of the x returned
};

// What an observer can ask for, at a cost.
template <class T>
struct OnDemand {
    std::function<void(T*)> image;            // writes x_k
    std::function<Snapshot()> snapshot = {};  // empty if there is no Tikhonov problem
};

// Called after each iteration. Returning true stops the run.
template <class T>
using Observer = std::function<bool(const Status&, const OnDemand<T>&)>;

}  // namespace abba
