#include "projectors/lanes.hpp"

#include <algorithm>

#include "cpu/threads.hpp"

namespace abba::projectors {
namespace {

// These must need no destructor, as mingw-w64 frees a thread's variables before it runs those.
thread_local bool was_serial = false;
thread_local bool runs_alone = false;

}  // namespace

Lanes::Lanes(int count) : requests_(count), present_(count), turns_(cpu::thread_count()) {}

void Lanes::enter() {
    std::unique_lock<std::mutex> lock(mutex_);
    take_turn(lock);
    // Between projections the lanes run side by side, so each keeps to its own thread.
    was_serial = cpu::set_serial(true);
}

void Lanes::leave() {
    const std::lock_guard<std::mutex> lock(mutex_);
    cpu::set_serial(was_serial);
    --present_;
    give_turn();
}

void Lanes::set_alone(bool alone) { runs_alone = alone; }

template <class T>
void Lanes::apply(int lane, const SliceProjector& projector, Projection projection, const T* in,
                  T* out) {
    if (runs_alone) return projector.apply(projection, in, out);
    std::unique_lock<std::mutex> lock(mutex_);
    Request& request = requests_.at(lane);
    request = {&projector, projection, sizeof(T) == sizeof(float), in, out, nullptr};
    ++waiting_;
    give_turn();
    served_.wait(lock, [&] { return !request.projector; });
    take_turn(lock);
    if (request.error) std::rethrow_exception(request.error);
}

void Lanes::take_turn(std::unique_lock<std::mutex>& lock) {
    turn_.wait(lock, [&] { return turns_ > 0; });
    --turns_;
}

// Nothing runs until every lane waits, so which slices meet never depends on timing. Only the
// commonest request is served: lanes that are out of step fall back into it.
void Lanes::give_turn() {
    ++turns_;
    turn_.notify_one();
    if (waiting_ == 0 || waiting_ < present_) return;
    const auto company = [&](const Request& request) {
        return std::count_if(requests_.begin(), requests_.end(), [&](const Request& other) {
            return other.projector && request.like(other);
        });
    };
    const Request kind =
        *std::max_element(requests_.begin(), requests_.end(),
                          [&](auto& a, auto& b) { return company(a) < company(b); });
    std::exception_ptr error;
    try {
        const cpu::SerialScope use_the_pool(false);
        kind.single_precision ? run<float>(kind) : run<double>(kind);
    } catch (...) {
        error = std::current_exception();
    }
    for (Request& request : requests_)
        if (request.like(kind)) request.projector = nullptr, request.error = error, --waiting_;
    served_.notify_all();
}

template <class T>
void Lanes::run(const Request& kind) {
    std::vector<const T*> in;
    std::vector<T*> out;
    for (const Request& request : requests_)
        if (request.like(kind)) {
            in.push_back(static_cast<const T*>(request.in));
            out.push_back(static_cast<T*>(request.out));
        }
    kind.projector->apply_stack(kind.projection, in, out);
}

template void Lanes::apply(int, const SliceProjector&, Projection, const float*, float*);
template void Lanes::apply(int, const SliceProjector&, Projection, const double*, double*);

}  // namespace abba::projectors
