// Lets independent solves, one per thread, share the stack kernels. Each solve asks for its own
// projection and waits; the last one to ask runs them together. The solver never learns of it.
#pragma once

#include <condition_variable>
#include <exception>
#include <mutex>
#include <vector>

#include "projectors/slice_projector.hpp"

namespace abba::projectors {

class Lanes {
public:
    // Each of the `count` threads calls enter(), then apply() any number of times, then leave().
    explicit Lanes(int count);
    void enter();
    void leave();

    // While it is set, this thread's projections run at once and by themselves. A callback needs
    // that: it may hold a lock that the other lanes wait for.
    static void set_alone(bool alone);

    template <class T>
    void apply(int lane, const SliceProjector& projector, Projection projection, const T* in,
               T* out);

private:
    struct Request {
        const SliceProjector* projector = nullptr;  // null unless the lane is waiting
        Projection projection{};
        bool single_precision = false;
        const void* in = nullptr;
        void* out = nullptr;
        std::exception_ptr error;

        bool like(const Request& other) const {
            return projector == other.projector && projection == other.projection &&
                   single_precision == other.single_precision;
        }
    };

    void take_turn(std::unique_lock<std::mutex>& lock);
    void give_turn();
    template <class T>
    void run(const Request& kind);

    std::mutex mutex_;
    std::condition_variable served_, turn_;
    std::vector<Request> requests_;
    int present_, waiting_ = 0;
    int turns_;  // how many more lanes may compute at once, to honour the thread count
};

}  // namespace abba::projectors
