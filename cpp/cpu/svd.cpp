#include "cpu/svd.hpp"

#include <Eigen/SVD>
#include <algorithm>

#include "cpu/dispatch.hpp"
#include "cpu/threads.hpp"

namespace abba::cpu {
namespace {

double inner(const double* p, const double* q, int n) {
    double total = 0;
#pragma omp simd reduction(+ : total)
    for (int i = 0; i < n; ++i) total += p[i] * q[i];
    return total;
}

}  // namespace

void GrowingSvd::reserve(int k) {
    if (k < stride_) return;
    const std::size_t stride = (ceil_div(k + 1, kernels::dense_padding) | 1) * kernels::dense_padding;
    for (auto* factor : {&u_, &x_, &fit_}) {
        std::vector<double> wider(stride * (stride + 1));
        for (std::size_t j = 0; j < std::size_t(stride_); ++j)
            std::copy_n(factor->data() + j * stride_, stride_, wider.data() + j * stride);
        factor->swap(wider);
    }
    for (auto* matrix : {&left_, &right_, &product_}) matrix->assign(stride * (stride + 1), 0);
    for (auto* vector : {&sigma_, &c_, &z_}) vector->resize(stride + 1);
    work_.resize(4 * stride);
    stride_ = int(stride);
}

// From diag(sigma_) with z_ as column 0, to left_, right_ and ascending sigma_[1...k].
void GrowingSvd::decompose_arrow(int k) {
    double scale = sigma_[k - 1];
    for (int i = 0; i < k; ++i) scale = std::max(scale, std::abs(z_[i]));
    const double per_scale = scale > 0 ? 1 / scale : 0;
    bool distinct = k > 1;
    for (int i = 0; i < k; ++i) {
        sigma_[i] *= per_scale, z_[i] *= per_scale;
        if (std::abs(z_[i]) < 1e-18) z_[i] = 1e-18;  // as good as zero, and spares a special case
        distinct &= i == 0 || sigma_[i] - sigma_[i - 1] > std::max(1e-14 * sigma_[i], 1e-17);
    }
    double* values = work_.data() + 3 * stride_;
    if (!distinct || !active_table().arrow_svd(k, sigma_.data(), z_.data(), values, left_.data(),
                                               right_.data(), stride_, work_.data())) {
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
void GrowingSvd::rotate(std::vector<double>& factor, int rows, const std::vector<double>& by) {
    for (std::size_t j = 1; j < std::size_t(k_); ++j) factor[j * stride_ + rows - 1] = 0;
    active_table().multiply(rows, k_, factor.data(), by.data(), product_.data() + stride_, stride_);
    factor.swap(product_);
}

void GrowingSvd::extend(const NewColumn& column) {
    const int k = k_ = column.k;
    with_fit_ = column.fit;
    reserve(k);
    const auto u = [&](std::size_t j) { return u_.data() + j * stride_; };
    z_[0] = column.t[k - 1];
    for (int j = 1; j < k; ++j) z_[j] = inner(u(j), column.t, k - 1);
    decompose_arrow(k);

    std::fill_n(u(0), k, 0.0);
    u(0)[k - 1] = 1;
    rotate(u_, k, left_);
    std::copy_n(column.x, k, x_.data());
    rotate(x_, k, right_);
    if (with_fit_) {
        std::copy_n(column.fit, k + 1, fit_.data());
        rotate(fit_, k + 1, right_);
    }
    for (int j = 0; j < k; ++j) c_[j] = inner(u(j + 1), column.g, k);
}

Spectrum GrowingSvd::spectrum() const {
    return {k_, sigma_.data() + 1, c_.data(), {x_.data() + stride_, stride_},
            {with_fit_ ? fit_.data() + stride_ : nullptr, stride_}};
}

}  // namespace abba::cpu
