// All that the solver knows about A, B and L.
#pragma once

#include <cstdint>

namespace abba {

// The pointers are in the memory of the back end that runs the solve.
class Operator {
public:
    Operator(std::int64_t rows, std::int64_t columns) : rows(rows), columns(columns) {}
    virtual ~Operator() = default;

    virtual void apply(const float* in, float* out) const = 0;
    virtual void apply(const double* in, double* out) const = 0;

    const std::int64_t rows, columns;
};

// Makes an Operator of a callable that is generic in the precision.
template <class Function>
class OperatorOf final : public Operator {
public:
    OperatorOf(std::int64_t rows, std::int64_t columns, Function function)
        : Operator(rows, columns), function_(static_cast<Function&&>(function)) {}

    void apply(const float* in, float* out) const override { function_(in, out); }
    void apply(const double* in, double* out) const override { function_(in, out); }

private:
    Function function_;
};

}  // namespace abba
