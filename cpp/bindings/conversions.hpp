// Options, progress and outcomes between Python and the solver, for both extension modules.
#pragma once

#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <array>
#include <memory>

#include "solver/problem.hpp"

namespace abba::bindings {

namespace py = pybind11;

// `names` are in the order of the enumeration.
template <class Enum>
Enum to_enum(const py::handle& name, std::initializer_list<const char*> names) {
    int index = 0;
    for (const char* candidate : names) {
        if (name.cast<std::string>() == candidate) return Enum(index);
        ++index;
    }
    throw std::invalid_argument("unknown option " + name.cast<std::string>());
}

template <class Field>
void read(const py::object& part, const char* name, Field& field) {
    field = part.attr(name).cast<Field>();
}

template <class Value, std::size_t size>
void read(const py::object& part, const char* name, Value (&field)[size]) {
    const auto values = part.attr(name).cast<std::array<Value, size>>();
    std::copy(values.begin(), values.end(), field);
}

// The tuple that abba._solvers.projected.Snapshot.of takes.
inline py::tuple to_python(const Snapshot& s) {
    const auto buffer = [](const std::vector<double>& values) {
        return py::bytes(reinterpret_cast<const char*>(values.data()),
                         values.size() * sizeof(double));
    };
    return py::make_tuple(s.k, buffer(s.hessenberg), buffer(s.fit), buffer(s.penalty),
                          buffer(s.directions), buffer(s.target));
}

// From an abba._solvers.stage.Stage.
inline Options to_options(const py::object& stage) {
    Options o;
    o.method = to_enum<Method>(stage.attr("algorithm").attr("name"),
                               {"ab", "ba", "lsqr", "lsmr", "reweighted", "fa", "fista"});
    read(stage, "estimate_noise", o.estimate_noise);
    read(stage, "view_length", o.view_length);
    read(stage, "grid", o.shape);

    const py::object rule = stage.attr("rule");
    o.rule = to_enum<Rule>(rule.attr("name"),
                           {"fixed", "lcurve", "gcv", "dp", "auto", "wgcv", "function", "optimal"});
    read(rule, "regparam", o.lambda);
    read(rule, "noise_norm", o.noise_norm);
    read(rule, "tau", o.tau);
    // The stage keeps the function alive, so options can be copied without the GIL.
    if (const py::handle choose = py::object(rule.attr("choose")); !choose.is_none())
        o.choose = [choose](const Snapshot& snapshot) {
            const py::gil_scoped_acquire locked;
            return choose(to_python(snapshot)).cast<double>();
        };

    const py::object stop = stage.attr("stop");
    o.stop = to_enum<Stop>(stop.attr("name"), {"never", "dp", "ncp", "rns", "auto"});
    read(stop, "maxiter", o.max_iterations);
    read(stop, "tol", o.tol);
    read(stop, "tol_factor", o.tol_factor);
    read(stop, "auto_steps", o.auto_steps);

    const py::object basis = stage.attr("basis");
    read(basis, "cycle", o.cycle);
    read(basis, "recycle", o.recycle);
    read(basis, "adaptive", o.adaptive);

    const py::object prior = stage.attr("prior");
    read(prior, "total_variation", o.prior.total_variation);
    read(prior, "nonneg", o.prior.nonneg);
    read(prior, "weight", o.prior.weight);
    read(prior, "noise_deviation", o.prior.noise);

    const py::object smoothing = stage.attr("smoothing");
    read(smoothing, "weight", o.smoothing.weight);
    read(smoothing, "axes", o.smoothing.axes);
    read(smoothing, "series", o.smoothing.series);
    read(smoothing, "anchored", o.smoothing.anchored);

    const py::object proximal = stage.attr("proximal");
    read(proximal, "stiffness", o.proximal.stiffness);
    read(proximal, "radius", o.proximal.radius);
    read(proximal, "momentum", o.proximal.momentum);
    read(proximal, "frames", o.proximal.frames);
    read(proximal, "time_weight", o.proximal.time_weight);
    read(proximal, "sweeps", o.proximal.sweeps);
    read(proximal, "denoised_from", o.proximal.denoised_from);
    read(proximal, "late_share", o.proximal.late_share);
    read(proximal, "low", o.proximal.low);
    read(proximal, "high", o.proximal.high);
    return o;
}

inline py::tuple to_python(const Status& s) {
    return py::make_tuple(s.residual, s.lambda, s.error, s.noise, s.size, s.least, s.greatest,
                          s.scale, s.skew);
}

inline py::tuple to_python(const Outcome& outcome) {
    py::list history;
    for (const Status& status : outcome.history) history.append(to_python(status));
    return py::make_tuple(history, outcome.stop_reason, outcome.residual);
}

// Takes the GIL once per iteration, so that Ctrl-C is seen. `watch` may be None. `new_image(write)`
// makes an array for Python and has it filled.
template <class T, class NewImage>
Observer<T> to_observer(const py::object& watch, NewImage new_image) {
    return [&watch, new_image](const Status& status, const OnDemand<T>& on_demand) {
        const py::gil_scoped_acquire locked;
        if (PyErr_CheckSignals()) throw py::error_already_set();
        if (watch.is_none()) return false;
        // Python may keep the functions for longer than the solver's state lasts.
        const auto current = std::make_shared<const OnDemand<T>*>(&on_demand);
        const auto alive = [weak = std::weak_ptr(current)](const std::string& name) {
            if (weak.expired())
                throw std::runtime_error(
                    name + " is formed on demand, so it must be read inside the callback");
            return *weak.lock();
        };
        const py::cpp_function image([=] { return new_image(alive("state.x")->image); });
        py::object snapshot = py::none();
        if (on_demand.snapshot)
            snapshot =
                py::cpp_function([=] { return to_python(alive("state.projected")->snapshot()); });
        return watch(to_python(status), image, snapshot).template cast<bool>();
    };
}

}  // namespace abba::bindings
