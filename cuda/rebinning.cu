#include "indexing.cuh"
#include "kernels.hpp"

namespace abba::cuda {

// In the second half of a turn, the rays are those of the first half at the opposite offset.
void rebin_offsets(const Array& firsts, const Array& weights, const Array& grid, const Array& lines,
                   bool adjoint) {
    const DeviceScope scope(grid.device);
    const int64_t columns = firsts.size(), half = grid.shape.at(0), offsets = grid.shape.at(1);
    const int taps = int(weights.size() / columns);
    const int64_t* first = firsts.data<int64_t>(columns);
    const float* weight = weights.data<float>(columns * taps);
    float *cells = grid.floats(), *values = lines.data<float>(2 * half * columns);
    if (adjoint) clear(grid);
    for_each(lines.size(), [=] __device__(int64_t index) {
        const int64_t direction = index / columns, column = index % columns;
        float total = 0;
        for (int t = 0; t < taps; ++t) {
            const int64_t own = clamped(first[column] + t, offsets);
            float& cell =
                cells[direction % half * offsets + (direction < half ? own : offsets - 1 - own)];
            if (adjoint)
                atomicAdd(&cell, weight[column * taps + t] * values[index]);
            else
                total += weight[column * taps + t] * cell;
        }
        if (!adjoint) values[index] = total;
    });
}

void rebin_directions(const Array& places, const Array& turns, const Array& kernel,
                      const Array& lines, const Array& rays, bool adjoint) {
    const DeviceScope scope(rays.device);
    const int64_t views = places.size(), columns = turns.size();
    const int positions = int(kernel.shape.at(0)), width = int(kernel.shape.at(1));
    const int turn = int(lines.size() / columns);
    const double *of_view = places.data<double>(views), *of_column = turns.data<double>(columns);
    const float* weights = kernel.floats();
    float *line = lines.floats(), *values = rays.data<float>(views * columns);
    for_each(rays.size(), [=] __device__(int64_t index) {
        const int64_t column = index % columns;
        const double place = of_view[index / columns] + of_column[column], first = floor(place);
        const float* weight =
            weights + width * clamped(int((place - first) * positions), positions);
        float total = 0;
        int direction = wrapped(int(first), turn);
        for (int t = 0; t < width; ++t, direction = direction + 1 < turn ? direction + 1 : 0) {
            float& cell = line[direction * columns + column];
            if (adjoint)
                atomicAdd(&cell, weight[t] * values[index]);
            else
                total += weight[t] * cell;
        }
        if (!adjoint) values[index] = total;
    });
}

}  // namespace abba::cuda
