// A GPU's passes over a block of rows. cpp/rows/passes.cpp has the CPU's, with the same arithmetic.
#include "indexing.cuh"
#include "kernels.hpp"
#include "rows/hits.hpp"
#include "rows/readings.hpp"

namespace abba::cuda {

void flat_field(const Array& values, const Array& flats, const Array& dark, const Array& places) {
    const DeviceScope scope(values.device);
    const Extent extent = extent_of(values), frames = extent_of(flats);
    require(frames.b == extent.a && frames.c == extent.c);
    const float *flat = flats.floats(), *level = dark.data<float>(extent.a * extent.c);
    const float* place = places.data<float>(extent.b);
    float* data = values.floats();
    for_each_in(extent, [=] __device__(int64_t row, int64_t view, int64_t column, int64_t index) {
        const int64_t before = clamped(int64_t(place[view]), frames.a);
        const float share = place[view] - float(before);
        data[index] = rows::transmission(
            data[index], level[row * extent.c + column], flat[frames.at(before, row, column)],
            flat[frames.at(clamped(before + (share > 0), frames.a), row, column)], share);
    });
}

void take_log(const Array& values, bool is_intensity, const Array& odd) {
    const DeviceScope scope(values.device);
    const Extent extent = extent_of(values);
    float *data = values.floats(), *flags = odd.data<float>(extent.a);
    clear(odd);
    for_each_in(extent, [=] __device__(int64_t row, int64_t, int64_t, int64_t index) {
        if (is_intensity) data[index] = rows::attenuation(data[index]);
        if (!rows::is_finite(data[index])) flags[row] = 1;
    });
    for_each(extent.a * extent.c, [=] __device__(int64_t index) {
        const int64_t row = index / extent.c, column = index % extent.c;
        for (int64_t view = extent.b - 1; view > 0; --view)
            if (data[extent.at(row, view, column)] != data[extent.at(row, 0, column)]) return;
        flags[row] = 1;
    });
}

void find_bright_readings(const Array& values, const Array& scales, const Array& found) {
    using rows::BrightReading, rows::HitScales;
    const DeviceScope scope(found.device);
    const Extent extent = extent_of(values);
    require(extent.b >= 5 && extent.c >= 5 &&
            found.size() * sizeof(float) >= sizeof(BrightReading));
    const auto* by_row = reinterpret_cast<const HitScales*>(
        scales.data<float>(extent.a * int64_t(sizeof(HitScales) / sizeof(float))));
    auto* listed = reinterpret_cast<unsigned long long*>(found.floats());
    auto* list = reinterpret_cast<BrightReading*>(found.floats()) + 1;
    const unsigned long long room = found.size() * sizeof(float) / sizeof(BrightReading) - 1;
    const float* data = values.floats();
    check(cudaMemsetAsync(listed, 0, sizeof *listed, nullptr), "cudaMemsetAsync");
    for_each_in(extent, [=] __device__(int64_t row, int64_t line, int64_t c, int64_t index) {
        const rows::Sinogram sinogram{data + extent.at(row, 0, 0), extent.c, int(extent.b),
                                      int(extent.c)};
        const int view = int(line);
        const float before = sinogram.line(view - 1)[c], after = sinogram.line(view + 1)[c];
        BrightReading reading;
        if (rows::is_dip(before, data[index], after, by_row[row].least) &&
            sinogram.judge(int(row), view, int(c), by_row[row], reading))
            if (const unsigned long long place = atomicAdd(listed, 1ull); place < room)
                list[place] = reading;
    });
}

}  // namespace abba::cuda
