#include "cpu/threads.hpp"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>
#include <vector>

#include "cpu/system.hpp"

namespace abba::cpu {
namespace {

// Long enough to bridge the serial part of an iteration, and short enough to leave the cores to
// BLAS threads while an operator written in Python runs.
constexpr auto spin_time = std::chrono::microseconds(200);

// A checkpoint may have to wait for Python's lock, so it must be rare.
constexpr std::int64_t checkpoint_interval = 100;  // milliseconds

std::atomic<int> wanted_threads{1};
std::atomic<void (*)()> checkpoint_function{nullptr};
thread_local bool serial_thread = false;
thread_local bool pool_thread = false;
thread_local std::int64_t next_checkpoint = 0;
thread_local std::vector<JobTimes>* job_log = nullptr;

void pass_checkpoint() {
    if (pool_thread) return;
    const auto elapsed = std::chrono::steady_clock::now().time_since_epoch();
    const auto now = std::chrono::duration_cast<std::chrono::milliseconds>(elapsed).count();
    if (now < next_checkpoint) return;
    next_checkpoint = now + checkpoint_interval;
    if (const auto checkpoint = checkpoint_function.load()) checkpoint();
}

// Each thread starts on a share of its own, so that it meets the same memory in every pass, and
// then helps with the others. A worker that is not scheduled therefore delays nobody.
class Job {
public:
    Job(std::int64_t count, int threads, const std::function<void(std::int64_t)>& task)
        : shares_(threads), task_(task) {
        for (int t = 0; t < threads; ++t) {
            shares_[t].next = count * t / threads;
            shares_[t].end = count * (t + 1) / threads;
        }
    }

    // Runs tasks until none is left, or until this thread is no longer `wanted`.
    template <class Wanted>
    void work(std::size_t thread, const Wanted& wanted) {
        try {
            for (std::size_t s = 0; s < shares_.size(); ++s) {
                Share& share = shares_[(thread + s) % shares_.size()];
                for (std::int64_t i; !failed_ && wanted() && (i = share.next++) < share.end;) {
                    pass_checkpoint();
                    task_(i);
                }
            }
        } catch (...) {
            if (!failed_.exchange(true)) error_ = std::current_exception();
        }
    }

    void rethrow() const {
        if (error_) std::rethrow_exception(error_);
    }

private:
    struct alignas(64) Share {
        std::atomic<std::int64_t> next;
        std::int64_t end;
    };
    std::vector<Share> shares_;
    const std::function<void(std::int64_t)>& task_;
    std::atomic<bool> failed_{false};
    std::exception_ptr error_;
};

// It serves several callers at once, as when one slab is read while another is solved. Each caller
// works on its own job, and takes the place of one worker for so long.
class Pool {
public:
    void run(Job& job, int threads) {
        start_workers(threads - 1);
        ++callers_;
        Slot* slot = offer(job);
        job.work(0, [] { return true; });
        if (slot) slot->job = nullptr;
        if (--callers_ > 0) wake_workers();  // one of them takes this thread's place
        if (!slot) return;
        while (slot->helpers > 0) std::this_thread::yield();
        slot->is_taken = false;
    }

private:
    struct alignas(64) Slot {
        std::atomic<bool> is_taken{false};
        std::atomic<Job*> job{nullptr};
        std::atomic<int> helpers{0};
    };

    void start_workers(int count) {
        if (workers_ >= count) return;
        const std::lock_guard<std::mutex> lock(mutex_);
        try {
            for (; workers_ < count; ++workers_)
                std::thread(&Pool::serve, this, workers_ + 1).detach();
        } catch (const std::system_error&) {
            // At the system's limit on threads, those that exist do all the work.
        }
    }

    // The slot in which the workers find the job, or null if all are taken.
    Slot* offer(Job& job) {
        for (Slot& slot : slots_)
            if (!slot.is_taken.exchange(true)) {
                slot.job = &job;
                if (is_wanted(1)) wake_workers();
                return &slot;
            }
        return nullptr;
    }

    void wake_workers() {
        ++generation_;
        if (sleepers_ == 0) return;
        const std::lock_guard<std::mutex> lock(mutex_);
        wake_.notify_all();
    }

    bool is_wanted(int worker) const {
        return worker + std::max<int>(callers_, 1) <= wanted_threads;
    }

    void serve(int index) {
        serial_thread = pool_thread = true;
        const auto wanted = [&] { return is_wanted(index); };
        for (unsigned seen = 0;;) {
            const auto deadline = std::chrono::steady_clock::now() + spin_time;
            while (generation_ == seen && wanted() && std::chrono::steady_clock::now() < deadline)
                std::this_thread::yield();
            if (generation_ == seen) {
                std::unique_lock<std::mutex> lock(mutex_);
                ++sleepers_;
                wake_.wait(lock, [&] { return generation_ != seen; });
                --sleepers_;
            }
            seen = generation_;
            for (int s = 0; s < slot_count; ++s) {
                Slot& slot = slots_[(index + s) % slot_count];
                if (!slot.job) continue;
                ++slot.helpers;
                if (Job* job = slot.job) job->work(index, wanted);
                --slot.helpers;
            }
        }
    }

    static constexpr int slot_count = 32;
    Slot slots_[slot_count];
    std::atomic<unsigned> generation_{0};
    std::atomic<int> workers_{0}, callers_{0}, sleepers_{0};
    std::mutex mutex_;
    std::condition_variable wake_;
};

// Never destroyed: its workers outlive the interpreter. A forked child has none of them and may
// have inherited a held lock, so it starts a new pool.
Pool* pool = [] {
    system::in_forked_children([] { pool = new Pool; });
    return new Pool;
}();

void run_logged(std::int64_t count, const std::function<void(std::int64_t)>& task) {
    const SerialScope nested;
    const auto began = std::chrono::steady_clock::now();
    for (std::int64_t i = 0; i < count; ++i) task(i);
    const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - began;
    job_log->push_back({count, taken.count()});
}

}  // namespace

int thread_count() { return wanted_threads; }
void set_thread_count(int count) { wanted_threads = std::max(count, 1); }

void set_checkpoint(void (*checkpoint)()) { checkpoint_function = checkpoint; }

bool set_serial(bool serial) { return std::exchange(serial_thread, serial); }
SerialScope::SerialScope(bool serial) : previous_(set_serial(serial)) {}
SerialScope::~SerialScope() { set_serial(previous_); }

std::vector<JobTimes>* log_jobs(std::vector<JobTimes>* log) { return std::exchange(job_log, log); }

void parallel_for(std::int64_t count, const std::function<void(std::int64_t)>& task) {
    const int threads = int(std::min<std::int64_t>(thread_count(), count));
    if (job_log && !serial_thread) return run_logged(count, task);
    if (threads <= 1 || serial_thread) {
        for (std::int64_t i = 0; i < count; ++i) {
            pass_checkpoint();
            task(i);
        }
        return;
    }
    const SerialScope nested;
    Job job(count, threads, task);
    pool->run(job, threads);
    job.rethrow();
}

}  // namespace abba::cpu
