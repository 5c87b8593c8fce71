// Lets Python end long work in the core: by Ctrl-C, or by raising in a function of its own.
#include "bindings/host.hpp"
#include "cpu/threads.hpp"

namespace abba::bindings {
namespace {

PyObject* python_checkpoint = nullptr;  // guarded by the GIL

// Lanes rethrow one error in several threads, and pybind11's own kind can be raised only once.
struct Stopped {
    py::error_already_set error;
};

void checkpoint() {
    const py::gil_scoped_acquire locked;
    try {
        if (PyErr_CheckSignals() != 0) throw py::error_already_set();
        if (python_checkpoint) py::reinterpret_borrow<py::object>(python_checkpoint)();
    } catch (const py::error_already_set& error) {
        throw Stopped{error};
    }
}

void set_checkpoint(py::object function) {
    const py::object earlier = py::reinterpret_steal<py::object>(python_checkpoint);
    python_checkpoint = function.is_none() ? nullptr : function.release().ptr();
    cpu::set_checkpoint(python_checkpoint ? checkpoint : nullptr);
}

}  // namespace

void bind_checkpoint(py::module_& module) {
    module.def("set_checkpoint", set_checkpoint);
    py::register_local_exception_translator([](std::exception_ptr thrown) {
        try {
            if (thrown) std::rethrow_exception(thrown);
        } catch (const Stopped& stopped) {
            PyErr_SetObject(stopped.error.type().ptr(), stopped.error.value().ptr());
        }
    });
}

}  // namespace abba::bindings
