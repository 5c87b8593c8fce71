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

// From an abba._solvers.stage.Stage.
inline Options to_options(const py::object& stage) {
    Options o;
    o.method = to_enum<Method>(stage.attr("method"),
                               {"ab", "ba", "lsqr", "lsmr", "reweighted", "fa", "fista"});
    o.rule = to_enum<Rule>(stage.attr("rule"), {"fixed", "lcurve", "gcv", "dp", "auto"});
    o.stop = to_enum<Stop>(stage.attr("stop"), {"never", "dp", "ncp", "rns", "auto"});
    const auto read = [&](const char* name, auto& field) {
        field = stage.attr(name).cast<std::remove_reference_t<decltype(field)>>();
    };
    read("regparam", o.lambda);
    read("maxiter", o.max_iterations);
    read("cycle", o.cycle);
    read("recycle", o.recycle);
    read("adaptive", o.adaptive);
    read("noise_norm", o.noise_norm);
    read("tau", o.tau);
    read("tol", o.tol);
    read("view_length", o.view_length);
    read("estimate_noise", o.estimate_noise);
    read("total_variation", o.prior.total_variation);
    read("nonneg", o.prior.nonneg);
    read("weight", o.prior.weight);
    read("noise_deviation", o.prior.noise);
    const auto shape = stage.attr("grid").cast<std::array<std::int64_t, 3>>();
    std::copy(shape.begin(), shape.end(), o.shape);
    read("smoothing", o.smoothing.weight);
    read("rigour", o.rigour);
    read("patience", o.patience);
    read("anchored", o.smoothing.anchored);
    read("stiffness", o.proximal.stiffness);
    read("radius", o.proximal.radius);
    read("nonneg", o.proximal.nonneg);
    read("momentum", o.proximal.momentum);
    read("frames", o.proximal.frames);
    read("time_weight", o.proximal.time_weight);
    read("series", o.smoothing.series);
    const auto axes = stage.attr("axis_weights").cast<std::array<double, 2>>();
    std::copy(axes.begin(), axes.end(), o.smoothing.axes);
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
    return [&watch, new_image](const Status& status, const std::function<void(T*)>& write) {
        const py::gil_scoped_acquire locked;
        if (PyErr_CheckSignals()) throw py::error_already_set();
        if (watch.is_none()) return false;
        // Python may keep the function for longer than the solver's state lasts.
        const auto current = std::make_shared<std::function<void(T*)>>(write);
        const py::cpp_function image([weak = std::weak_ptr(current), new_image] {
            const auto alive = weak.lock();
            if (!alive)
                throw std::runtime_error(
                    "state.x is formed on demand, so it must be read inside the callback");
            return new_image(*alive);
        });
        return watch(to_python(status), image).template cast<bool>();
    };
}

}  // namespace abba::bindings
