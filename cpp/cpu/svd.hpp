// The SVD of a triangular matrix that grows by a column. The factors of the last step are kept, so
// what is left to decompose is a diagonal matrix with one full column. Decomposing afresh
// would cost several times a small problem's projections.
#pragma once

#include <vector>

#include "solver/backend.hpp"

namespace abba::cpu {

class GrowingSvd {
public:
    void extend(const NewColumn& column);
    Spectrum spectrum() const;

private:
    void reserve(int k);
    void decompose_arrow(int k);

    // Column-major. Column 0 is left free for the next new column, as is sigma_[0].
    struct Factor {
        std::vector<double> values, spare;
        void rotate(int rows, int k, int stride, const std::vector<double>& by);
    };

    int k_ = 0, stride_ = 0;
    bool with_fit_ = false;
    mutable Factor u_, x_, fit_;
    std::vector<double> sigma_, c_;
    std::vector<double> z_, left_, right_, work_;
};

}  // namespace abba::cpu
