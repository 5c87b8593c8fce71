// A small thread pool. OpenMP would do, but GNU's runtime hangs in a child forked after its first
// use, and that is how `multiprocessing` starts workers on Linux.
#pragma once

#include <cstdint>
#include <functional>
#include <vector>

namespace abba::cpu {

int thread_count();
void set_thread_count(int count);

// Runs task(0) ... task(count - 1) and returns when all are done. Several callers share the pool.
// No result may depend on which thread runs a task.
void parallel_for(std::int64_t count, const std::function<void(std::int64_t)>& task);

// What one parallel_for took, in seconds. From these follows its time on any number of threads.
struct JobTimes {
    std::int64_t tasks;
    double total;
};

// Until it is given null, this thread runs its tasks by itself, and adds their times to the log.
// It returns the log that it replaces.
std::vector<JobTimes>* log_jobs(std::vector<JobTimes>* log);

// A thread that calls parallel_for calls this function between its tasks, a few times a second. It
// ends the work by throwing. Null turns that off.
void set_checkpoint(void (*checkpoint)());

// Whether parallel_for on this thread keeps off the pool. It returns the setting that it replaces.
bool set_serial(bool serial);

// Sets that for as long as it exists.
class SerialScope {
public:
    explicit SerialScope(bool serial = true);
    ~SerialScope();
    SerialScope(const SerialScope&) = delete;
    SerialScope& operator=(const SerialScope&) = delete;

private:
    bool previous_;
};

constexpr std::int64_t ceil_div(std::int64_t a, std::int64_t b) { return (a + b - 1) / b; }
constexpr std::int64_t round_up(std::int64_t a, std::int64_t b) { return ceil_div(a, b) * b; }

}  // namespace abba::cpu
