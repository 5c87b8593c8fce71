#include "cpu/svd.hpp"

#include <Eigen/SVD>
#include <algorithm>

#include "cpu/dispatch.hpp"
#include "cpu/inner.hpp"
#include "cpu/threads.hpp"

namespace abba::cpu {
namespace {

constexpr int worth_threads = 40;  // columns

}  // namespace

void GrowingSvd::reserve(int k) {
    if (k < stride_) return;
    const std::size_t stride =
        (ceil_div(k + 1, kernels::dense_padding) | 1) * kernels::dense_padding;
    for (auto* factor : {&u_, &x_, &fit_}) {
        std::vector<double> wider(stride * (stride + 1));
        for (std::size_t j = 0; j < std::size_t(stride_); ++j)
            std::copy_n(factor->values.data() + j * stride_, stride_, wider.data() + j * stride);
        factor->values.swap(wider);
        factor->spare.assign(factor->values.size(), 0);
    }
    for (auto* matrix : {&left_, &right_}) matrix->assign(stride * (stride + 1), 0);
    for (auto* vector : {&sigma_, &c_, &z_}) vector->resize(stride + 1);
    work_.resize(5 * stride);
    stride_ = int(stride);
}

// From diag(sigma_) with z_ as column 0, to left_, right_ and ascending sigma_[1...k].
void GrowingSvd::decompose_arrow(int k) {
    double* values = work_.data() + 4 * stride_;
    const Arrow problem{k,      stride_,      sigma_.data(), z_.data(),
                        values, left_.data(), right_.data(), work_.data()};
    bool distinct;
    const double scale = normalize(problem, distinct);
    if (!distinct || !active_table().arrow_svd(problem)) {
        Eigen::MatrixXd arrow = Eigen::Map<Eigen::VectorXd>(sigma_.data(), k).asDiagonal();
        arrow.col(0) = Eigen::Map<Eigen::VectorXd>(z_.data(), k);
        if (!arrow.allFinite()) arrow.setZero();  // the solver is about to report this
        const Eigen::JacobiSVD<Eigen::MatrixXd, Eigen::NoQRPreconditioner> svd(
            arrow, Eigen::ComputeFullU | Eigen::ComputeFullV);
        for (int j = 0; j < k; ++j) {
            values[j] = svd.singularValues()[k - 1 - j];
            for (int i = 0; i < k; ++i) {
                left_[std::size_t(i) * stride_ + j] = svd.matrixU()(i, k - 1 - j);
                right_[std::size_t(i) * stride_ + j] = svd.matrixV()(i, k - 1 - j);
            }
        }
    }
    for (int j = 0; j < k; ++j) sigma_[j + 1] = values[j] * scale;
}

// The last row is new, and so is column 0.
void GrowingSvd::Factor::rotate(int rows, int k, int stride, const std::vector<double>& by) {
    for (std::size_t j = 1; j < std::size_t(k); ++j) values[j * stride + rows - 1] = 0;
    active_table().multiply(rows, k, values.data(), by.data(), spare.data() + stride, stride);
    values.swap(spare);
}

void GrowingSvd::extend(const NewColumn& column) {
    const int k = k_ = column.k;
    with_fit_ = column.fit;
    reserve(k);
    const auto u = [&](std::size_t j) { return u_.values.data() + j * stride_; };
    z_[0] = column.t[k - 1];
    for (int j = 1; j < k; ++j) z_[j] = inner(u(j), column.t, k - 1);
    decompose_arrow(k);

    const auto update = [&](int64_t factor) {
        if (factor == 0) {
            std::fill_n(u(0), k, 0.0);
            u(0)[k - 1] = 1;
            u_.rotate(k, k, stride_, left_);
            for (int j = 0; j < k; ++j) c_[j] = inner(u(j + 1), column.g, k);
        } else if (factor == 1) {
            std::copy_n(column.x, k, x_.values.data());
            x_.rotate(k, k, stride_, right_);
        } else {
            std::copy_n(column.fit, k + 1, fit_.values.data());
            fit_.rotate(k + 1, k, stride_, right_);
        }
    };
    if (k < worth_threads)
        for (int factor = 0; factor < 2 + with_fit_; ++factor) update(factor);
    else
        parallel_for(2 + with_fit_, update);
}

Spectrum GrowingSvd::spectrum() const {
    return {k_,
            sigma_.data() + 1,
            c_.data(),
            {x_.values.data() + stride_, stride_},
            {with_fit_ ? fit_.values.data() + stride_ : nullptr, stride_}};
}

}  // namespace abba::cpu
