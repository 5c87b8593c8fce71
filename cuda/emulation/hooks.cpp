// Entry points that run one of the kernels of cuda/ on device pointers.
#include "backend.cuh"
#include "solver/projected.hpp"
#include "solver/rules.hpp"
#include "solver/stopping.hpp"

#define EXPORT extern "C" [[gnu::visibility("default")]]

using namespace abba;

namespace {

template <class Function>
int guarded(Function f) {
    try {
        cuda::Backend<double> backend(1024);
        f(backend);
        cuda::finish_our_work();
        return 0;
    } catch (const std::runtime_error&) {
        return 1;
    }
}

}  // namespace

EXPORT int hook_dot(int64_t n, const double* p, const double* q, double* out) {
    return guarded([&](auto& backend) { dot(backend, n, p, q, out); });
}

EXPORT int hook_orthonormalize(int64_t n, int64_t count, const double* basis, double* q,
                               double* h) {
    return guarded([&](auto& backend) {
        backend.orthonormalize({basis, n, n, int(count)}, q, h, {}, [=](cuda::Block team) {
            if (team.rank == 0) h[count] = sqrt(h[count]);
        });
    });
}

EXPORT int hook_combine(int64_t n, int64_t count, const double* vectors, const double* c,
                        double* q) {
    return guarded([&](auto& backend) { backend.combine({vectors, n, n, int(count)}, c, -2, q); });
}

// `t` and `identity` are k by k and column-major.
EXPORT int hook_svd(int64_t k, const double* t, const double* identity, const double* g,
                    double* sigma, double* c, double* v) {
    return guarded([&](auto& backend) {
        cuda::GrowingSvd svd{int(k)};
        for (int j = 0; j < k; ++j) {
            const auto step = svd.extend({j + 1, t + j * k, identity + j * k, nullptr, g});
            backend.together(step.extension);
            backend.for_each(step.rotation.count, step.rotation);
        }
        const Spectrum spectrum = svd.spectrum();
        copy(backend, k, spectrum.sigma, sigma);
        copy(backend, k, spectrum.c, c);
        for (int j = 0; j < k; ++j)
            copy(backend, k, spectrum.x.data + j * spectrum.x.stride, v + j * k);
    });
}

EXPORT int hook_jacobi(int64_t k, double* g, double* v) {
    return guarded([&](auto& backend) {
        backend.together([=](cuda::Block) { cuda::jacobi({g, k}, {v, k}, int(k)); });
    });
}

// `c` has k + 1 entries, the last being the part that cannot be fitted.
EXPORT int hook_rule(int64_t rule, int64_t k, const double* sigma, const double* c,
                     const double* beta, const double* bound, double* lambda) {
    return guarded([&](auto& backend) {
        const cuda::Buffer<double> buffer(search_slots);
        double* values = buffer.data();
        backend.together([=](cuda::Block team) {
            RuleOptions options;
            options.rule = Rule(rule), options.noise_norm = *bound;
            const Tikhonov problem{{int(k), sigma, c, {}, {}}, beta, c + k, beta, {}};
            const double found = classical_rule(team, problem, options, 1, values);
            if (team.rank == 0) *lambda = found;
        });
    });
}

EXPORT int hook_back_substitute(int64_t k, double* r, double* rhs, double* x) {
    return guarded([&](auto& backend) {
        backend.together([=](cuda::Block team) {
            const Matrix R{r, k};
            back_substitute(team, R, int(k), [&](int j) { return 1 / R(j, j); }, rhs, x);
        });
    });
}

EXPORT int hook_periodogram(int64_t views, int64_t length, const double* residual, double* power) {
    return guarded([&](auto& backend) {
        cuda::ViewSpectra<double> spectra(views * length, length);
        copy(backend, length / 2, spectra.power(residual), power);
    });
}
