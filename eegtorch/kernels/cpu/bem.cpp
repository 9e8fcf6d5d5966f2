// The Galerkin integrals of the boundary element method, in float64. With G = 1 / (4 pi r), for
// each triangle i of one surface and each triangle j or hat function h of another:
//
//   single[i, j] = int_i int_j G,   double[i, h] = int_i int (dG / dn) hat_h
//
// Distant pairs take three points on each triangle. Close ones are exact over j, with a finer rule
// over i. forward/_triangles.py and forward/_galerkin.py give the formulas and the rules.
#include "elementary.h"
#include "entry.h"
#include "threads.h"

namespace {

using V = Vec<double>;
constexpr int kLanes = kWidth<double>;

template <class S>
struct Point {
  S x, y, z;
  template <class O>
  INLINE auto operator-(Point<O> o) const {
    return Point<decltype(x - o.x)>{x - o.x, y - o.y, z - o.z};
  }
  template <class O>
  INLINE auto dot(Point<O> o) const {
    return x * o.x + y * o.y + z * o.z;
  }
  Point times(S f) const { return {f * x, f * y, f * z}; }
  Point cross(Point o) const { return {y * o.z - z * o.y, z * o.x - x * o.z, x * o.y - y * o.x}; }
  S norm() const { return std::sqrt(dot(*this)); }
};

struct Triangle {
  Point<double> corners[3], outward[3], normal, centre;
  double lengths[3], area, radius = 0;

  Triangle(const In<double>& all, Index i) {
    for (int k = 0; k < 3; ++k) corners[k] = {all.at(i, k)[0], all.at(i, k)[1], all.at(i, k)[2]};
    const auto doubled = (corners[1] - corners[0]).cross(corners[2] - corners[1]);
    area = doubled.norm() / 2, normal = doubled.times(0.5 / area),
    centre = at(1. / 3, 1. / 3, 1. / 3);
    for (int k = 0; k < 3; ++k) {
      const auto edge = corners[(k + 1) % 3] - corners[k];
      lengths[k] = edge.norm(), outward[k] = edge.times(1 / lengths[k]).cross(normal);
      radius = std::max(radius, (corners[k] - centre).norm());
    }
  }
  template <class S>
  Point<S> at(S a, S b, S c) const {
    const auto& [p, q, r] = corners;
    return {a * p.x + b * q.x + c * r.x, a * p.y + b * q.y + c * r.y, a * p.z + b * q.z + c * r.z};
  }
  Point<double> coarse(int k) const {
    return at(k == 0 ? 4. / 6 : 1. / 6, k == 1 ? 4. / 6 : 1. / 6, k == 2 ? 4. / 6 : 1. / 6);
  }
};

// Adds the weighted integrals over `t` of 1 / r, and of each hat times height / r^3, from points p.
void add_exact(const Triangle& t, Point<V> p, V weight, V* sums) {
  V squares[3], r[3], along[3], inside[3];
  for (int k = 0; k < 3; ++k) {
    const auto ray = p - t.corners[k];
    squares[k] = ray.dot(ray), r[k] = root(squares[k]), inside[k] = -ray.dot(t.outward[k]);
  }
  const V height = (p - t.corners[0]).dot(t.normal);
  V below = r[0] * r[1] * r[2];
  for (int k = 0; k < 3; ++k) {
    const int next = (k + 1) % 3;
    const double length = t.lengths[k];
    below += 0.5 * (squares[k] + squares[next] - length * length) * r[(k + 2) % 3];
    const V both = r[k] + r[next];
    along[k] = logarithm((both + length) / larger(both - length, splat(1e-16 * length)));
  }
  const V solid = 2 * angle(2 * t.area * height, below);
  sums[3] += weight *
             (inside[0] * along[0] + inside[1] * along[1] + inside[2] * along[2] - height * solid);
  for (int k = 0; k < 3; ++k) {
    V across = {};
    for (int m = 0; m < 3; ++m) across += t.outward[k].dot(t.outward[m]) * along[m];
    sums[(k + 2) % 3] +=
        weight * (inside[k] * solid + height * across) * (t.lengths[k] / (2 * t.area));
  }
}

// Triangles for the three-point rule, one in each lane.
struct Distant {
  Point<V> points[3], normal, centre;
  V plane, weight, radius;
};

void check_hats(In<Index> hats, Index n_hats) {
  for (Index j = 0; j < hats.size[0]; ++j)
    for (int k = 0; k < 3; ++k)
      require(0 <= hats.at(j)[k] && hats.at(j)[k] < n_hats, "a vertex number is out of range");
}

// tests, sources: (triangle, corner, 3). hats: (triangle, 3). A rule is (4, point): three
// barycentric coordinates and the weight. `total` is the solid angle of the sources, as a share of
// a sphere.
void bem_layers(In<double> tests, In<double> sources, In<Index> hats, Index n_hats,
                In<double> near_rule, In<double> touching_rule, double near, double touching,
                double total, bool same, Out<double> single, Out<double> twice) {
  const Index n = sources.size[0];
  check_hats(hats, n_hats);
  std::vector<Triangle> inner;
  std::vector<Distant> distant(ceil_div(n, kLanes));
  for (Index j = 0; j < n; ++j) {
    const Triangle& t = inner.emplace_back(sources, j);
    Distant& d = distant[j / kLanes];
    const int lane = j % kLanes;
    const auto set = [&](Point<V>& to, Point<double> p) {
      to.x[lane] = p.x, to.y[lane] = p.y, to.z[lane] = p.z;
    };
    for (int k = 0; k < 3; ++k) set(d.points[k], t.coarse(k));
    set(d.normal, t.normal), set(d.centre, t.centre);
    d.plane[lane] = t.normal.dot(t.corners[0]), d.weight[lane] = t.area / 9,
    d.radius[lane] = t.radius;
  }
  std::vector<Matrix<double>> rules;
  for (const auto& given : {near_rule, touching_rule}) {
    Matrix<double>& rule = rules.emplace_back(4, given.size[1]);
    for (int k = 0; k < 4; ++k) {
      std::fill_n(rule[k], rule.stride, k < 3 ? 1. / 3 : 0);
      std::copy_n(given.at(k), given.size[1], rule[k]);
    }
  }
  parallel(tests.size[0], 200.0 * n, 0, [&](Tasks& tasks) {
    for (Index i; tasks.next(i);) {
      const Triangle test(tests, i);
      const Point<double> here[3] = {test.coarse(0), test.coarse(1), test.coarse(2)};
      const double scale = test.area / (4 * kPi);
      double* const row = twice.at(i);
      std::fill_n(row, n_hats, 0.0);
      for (Index first = 0; first < n; first += kLanes) {
        const Distant& d = distant[first / kLanes];
        V plain = {}, at[3] = {};
        for (const auto& p : here) {
          const V height = d.normal.dot(p) - d.plane;
          for (int k = 0; k < 3; ++k) {
            const auto ray = d.points[k] - p;
            const V inverse = 1 / root(ray.dot(ray) + 1e-300);
            plain += inverse, at[k] += inverse * inverse * (inverse * height);
          }
        }
        const V shared = (at[0] + at[1] + at[2]) / 6, reach = d.radius + test.radius;
        const V apart = root((d.centre - test.centre).dot(d.centre - test.centre));
        for (Index j = first, lane = 0; j < std::min(first + kLanes, n); ++j, ++lane) {
          double found[4] = {0, 0, 0, d.weight[lane] * plain[lane]};
          for (int k = 0; k < 3; ++k) found[k] = d.weight[lane] * (shared[lane] + at[k][lane] / 2);
          if (apart[lane] <= near * reach[lane]) {
            const Matrix<double>& rule = rules[apart[lane] <= touching * reach[lane]];
            V sums[4] = {};
            for (Index k = 0; k < rule.stride; k += kLanes)
              add_exact(inner[j], test.at(load(rule[0] + k), load(rule[1] + k), load(rule[2] + k)),
                        load(rule[3] + k), sums);
            // In its own plane a triangle subtends no angle.
            for (int k = 0; k < 4; ++k) found[k] = same && i == j && k < 3 ? 0 : sum(sums[k]);
          }
          single.at(i)[j] = scale * found[3];
          for (int k = 0; k < 3; ++k) row[hats.at(j)[k]] += found[k];
        }
      }
      // What quadrature loses of the solid angle is put back where the integrand is largest.
      double missing = 4 * kPi * total, squares = 0;
      for (Index h = 0; h < n_hats; ++h) missing -= row[h], squares += row[h] * row[h];
      for (Index h = 0; h < n_hats; ++h)
        row[h] = scale * (row[h] + row[h] * row[h] * (missing / squares));
    }
  });
}

// The hypersingular operator, by parts: y[g, h] = sum of single[i, j] curl_g(i) . curl_h(j), over
// the triangles i around vertex g and j around h.
void bem_curls(In<double> single, In<double> curls_a, In<Index> hats_a, Index n_a,
               In<double> curls_b, In<Index> hats_b, Index n_b, Out<double> y) {
  check_hats(hats_a, n_a), check_hats(hats_b, n_b);
  std::vector<std::vector<std::pair<Index, int>>> around(n_a);
  for (Index i = 0; i < hats_a.size[0]; ++i)
    for (int k = 0; k < 3; ++k) around[hats_a.at(i)[k]].push_back({i, k});
  const Index n = single.size[1];
  parallel(n_a, 100.0 * n, 0, [&](Tasks& tasks) {
    Matrix<double> half(3, n);
    for (Index g; tasks.next(g);) {
      half.clear();
      for (const auto& [i, corner] : around[g])
        for (int axis = 0; axis < 3; ++axis) {
          const double weight = curls_a.at(i, corner)[axis], *row = single.at(i);
          for (Index j = 0; j < n; ++j) half[axis][j] += weight * row[j];
        }
      std::fill_n(y.at(g), n_b, 0.0);
      for (Index j = 0; j < n; ++j)
        for (int k = 0; k < 3; ++k) {
          const double* curl = curls_b.at(j, k);
          y.at(g)[hats_b.at(j)[k]] +=
              half[0][j] * curl[0] + half[1][j] * curl[1] + half[2][j] * curl[2];
        }
    }
  });
}

}  // namespace

KERNEL_OF(bem_layers, bem_layers, bem_layers)
KERNEL_OF(bem_curls, bem_curls, bem_curls)
