// The flat tables that describe a problem. gpumc/_kernel/abi.py mirrors this file field by
// field, and a test holds the two to the same offsets.
//
// Positions are in voxels from the grid's lower corner, so that voxel faces are whole numbers.
// Directions are unit vectors in real space, lengths are in cm, energies in keV, times in seconds.
// A "node" is a point of the photon energy grid, or a group.
#pragma once

namespace gpumc {

// geometry/cell_order.h says how this places cells in memory.
struct CellOrder {
  int brick_shift;  // 1 for bricks, and 0 for C order
  int stride[2];    // between bricks, or cells, along x and y
};

struct Grid {
  // Per voxel, then one for the surround: a float density with the material in its low bits.
  const unsigned* voxels;
  // Per block, two words: the lower and the upper block planes of its region, a byte per axis.
  // The two top bytes are the region's index in `majorants`.
  const unsigned* regions;
  const float* majorants;  // [majorant][node], 1/cm
  // The first uniform_count lines are of regions whose voxels all hold this one word.
  const unsigned* uniform_words;
  int uniform_count;
  int majorant_count;
  // The grid's largest region: its majorant's index, and its corners in voxels.
  int main_majorant_index;
  float main_lower[3];
  float main_upper[3];
  // The same corners, but infinite on the faces that the region shares with the world.
  float main_inner_lower[3];
  float main_inner_upper[3];
  int is_one_region;  // whether that region is the whole world
  int shape[3];
  CellOrder order;
  int voxel_count;     // This includes the padding of bricks, and is the index of the surround.
  int block_shift[3];  // a block is 2^shift voxels long
  int block_shape[3];  // with one more block at each end, for the surround
  float world_lower[3];
  float world_upper[3];
  float voxels_per_cm[3];
  float mobility[3];  // voxels_per_cm, but zero along an axis on which nothing depends
  unsigned material_mask;
  int reflective;  // a bit per face: x-, x+, y-, y+, z-, z+
  int trilinear;
};

constexpr int kFacetsPerLeaf = 4;
constexpr int kSolidSteps = 256;

// Exact solids, which lie over the grid. The tables of floats are read four at a time, and hold
// whole numbers as floats too.
struct Solids {
  // [node][3]: the axis, the plane and the lower child, which the upper one follows. A leaf has 3,
  // its first and its last entry, and the solid that fills it beneath them; then its lower corner
  // and its reach; then its upper corner.
  const float* nodes;
  // Most of the tree's planes form a grid, and `starts` has the smallest node that holds each of
  // its cells. `steps` finds the cell: for each of kSolidSteps even steps along each axis, it has
  // the number of planes before the step, and the next three.
  const float* steps;
  const int* starts;
  // [entry][5]: the origin; what rounding took from it, in cm, and 4 * solid + 2 * (it is the
  // copy's last entry) + (it is a hole); and the rows of a Shape.
  const float* entries;
  // [node][2]: the lower corner and the first child, or minus the number of a leaf; then the upper
  // corner and the node that follows the subtree, or -1. These two are null without meshes.
  const float* facet_nodes;
  const float* facets;  // [facet][4]: its corners, and its plane
  // As those of voxels: one for each solid, and then Grid::uniform_words. A path takes a uniform
  // region for a further solid, which spares it a walk through the voxels.
  const unsigned* words;
  const int* majorant_indices;  // [solid]
  // [node of energy]: the majorant of all solids where they are sampled, and -1 where they are
  // traced. Null if they are traced at all energies.
  const float* sampled_majorants;
  // These two are for geometry/rings.h, and may be null. The cells cut the bounds evenly.
  const int* cell_rings;  // [cell]: its entry of `rings`, or -1
  // [entry][3]: the centre, and the second surface's squared size over the first's; the first's
  // inverse squared radii, and the same ratio for the third; the solids from the inside outward.
  const float* rings;
  int ring_shape[3];
  float ring_cells_per_voxel[3];
  int count;
  int start_shape[3];
  float steps_per_voxel[3];
  float lower[3];  // The bounds of all solids. They reach beyond the world's faces, if at all.
  float upper[3];
  float cm_per_voxel[3];
  float reach;  // cm: how far from its anchor a ray still resolves the thinnest solid of all
};

// Shares of the total cross section, each including those before it. The rest is Compton.
enum ProcessCdf { kCapture, kPhotoelectric, kAbsorption, kAllButCompton, kProcessCdfSize };

constexpr int kAngleBins = 64;
constexpr int kFactorNodes = 673;
[[maybe_unused]] constexpr int kLinesPerEmitter = 16;
constexpr int kQuantiles = 64;
constexpr int kHingeShapes = 32;
constexpr int kAnyCharge = 2;

struct Photons {
  const float* nodes;        // keV; an absorption edge is two neighbouring floats
  const int* first_node;     // per 1/128 octave above 1 keV
  const float* process_cdf;  // [material][ProcessCdf][node]
  // Below, "process" is 2 * material for Compton, and one more for Rayleigh.
  const float* angle_edges;         // [kAngleBins + 1], in 1 - cos θ
  const unsigned* angle_aliases;    // [process][1/8 octave][kAngleBins]: 26 bits keep, 6 alias
  const float* angle_bounds;        // likewise: the envelope's height
  const float* binding_factors;     // [process][kFactorNodes]: S/Z or (F/Z)²
  const float* angle_integrals;     // [process][node]; for point detectors only
  const int* first_emitter;         // [material + 1]
  const float* emitter_cdf;         // [emitter][node], cumulative within the material
  const float* fluorescence_lines;  // [emitter][kLinesPerEmitter]: cumulative fraction, keV
  const float* second_lines;        // likewise: the keV of a line that follows, or zero
  int envelope_cells;
  // From this energy up there is no absorption edge, and the node is the cell plus extra_nodes.
  float smooth_from;
  int extra_nodes;
  int makes_pairs;
};

// The shells of all elements, for Doppler broadening. There are none if it is off.
struct Doppler {
  const unsigned* shell_aliases;  // [material][shell]
  const float* bindings;          // [shell], keV
  const float* momenta;           // [shell][kQuantiles + 1]: |p_z| / mc
  int shell_count;
};

// electron/tables.h says what rows and cells are. There are no cells if electrons do not radiate.
struct Electrons {
  const float* bindings;       // [material][node]: keV that a photoelectron lacks, besides lines
  const float* photon_counts;  // [row][cell]: the mean number from a thick target
  // [row][cell / 16][kQuantiles + 1]: ln(T / k) / ln(T / photon_cutoff), and Particle::boost.
  const float* photon_energies;
  const float* photon_boosts;
  // The rest of the tables are those of condensed histories. Paths are in g/cm².
  // [row][cell]: the soft stopping power S, G₁, the rate of hard events, and the variance of the
  // soft loss over S².
  const float* rates;
  const int* hinge_laws;     // [row][cell]: the law of a step that begins there
  const float* deflections;  // [law][kQuantiles + 1], in 1 - cos θ
  const float* event_cdf;    // [row][cell]: the share of bremsstrahlung, and that with annihilation
  const float* tails;        // [row][cell]: the path that is left, below the cut-off
  const float* densities;    // [material]: the g/cm³ of a packed density of 1
  int cells;
  float photon_cutoff;  // keV; softer bremsstrahlung is deposited
  float cutoff;         // keV; zero if electrons do not move
  int first_level;      // of the first step of a source's particle
  int scores_paths;     // whether a tally counts electrons or positrons
};

struct Groups {
  const float* capture;        // [material][group]: the fraction of collisions that absorb
  const unsigned* outgoing;    // [material][from][to], alias entries
  const float* mean_cosine;    // likewise; null if all scattering is isotropic
  const int* is_p1;            // [material]; else Henyey-Greenstein
  const float* fission_yield;  // [material][group], fission particles per absorption; or null
  const unsigned* spectrum;    // [material][group], alias entries
};

enum DirectionLaw { kCone, kCosine, kField };

constexpr int kFilterSteps = 512;
constexpr int kFilterStrips = 32;

// A bow-tie or a heel, along one side of a field. Its pointers are null if there is none.
struct BeamFilter {
  const float* thickness;         // [kFilterSteps + 1], cm
  const float* thinnest;          // [strip]
  const float* attenuation;       // [energy bin], 1/cm
  const unsigned* strip_aliases;  // [energy bin][strip], by the transmission at its thinnest
};

struct Source {
  const unsigned* cell_aliases;
  const float* cell_corners;  // [cell][3]
  const unsigned* energy_aliases;
  const float* energy_bins;  // [bin]: lower edge and width; or the group and zero
  // Under source biasing, the weights of the choices; each is null where that choice is fair.
  const float* cell_weights;
  const float* energy_weights;
  const float* direction_weights;
  const unsigned* direction_aliases;
  BeamFilter bowtie;
  BeamFilter heel;
  const float* filter_gains;      // [energy bin]: 1 / mean transmission; null without either
  const unsigned* angle_aliases;  // of equal parts of an orbit's arc, by the tube's current
  int angle_count;
  int direction_shape[2];
  float weight;    // of choosing this source
  int is_steered;  // isotropic, and to take its directions from the importance map
  int cell_count;
  int energy_count;
  int is_point;
  int solid;  // outside of which a position is drawn again, or -1
  float cell_size[3];
  // An orbit turns the position and the direction about the z axis through cell_corners.
  float orbit_radius;  // cm, along -y before turning; zero for a source at rest
  float orbit_start;   // turns
  float orbit_turns;
  int is_helix;
  int law;
  float axis[3];
  float across[3];
  float up[3];
  float spread;  // of a cone: 1 - cos of its half angle, from 0 (pencil) to 2 (isotropic)
  float field_distance;
  float field_half_width;
  float field_half_height;
  float field_offset[2];  // cm across and up, from the axis to the middle of the field
  float per_steradian;    // the density of directions within a cone or a field
  // Of a parallel beam with a cross section: the axis that its box is sliced along, else -1.
  int beam_axis;
  float beam_flux;  // 1/cm²
  float beam_lower[3];
  float beam_upper[3];
  float beam_reach;     // cm: the size of the world, as a scale for probes
  float time_start[2];  // their sum, as in clock.h
  float time_span;
  int charge;  // -1 for electrons and 1 for positrons
};

// What makes a tally score. The scene's tallies are sorted by this.
enum Trigger {
  kOnDeposit,
  kOnAbsorption,
  kOnReaction,
  kOnTentative,
  kOnTrack,
  kOnFace,
  kOnPlane,
  kOnEmission,
  kOnSample,
  kOnSite,
  kTriggers
};

enum Space { kEverywhere, kByVoxel, kByMaterial, kByMesh, kBySolid, kByShell };

// Bins between spheres, or between cylinders and the planes across their axis.
struct Shells {
  const float* radii;  // cm
  int count;
  int slices;
  float origin[3];
  float cm_per_voxel[3];
  float axis[3];  // a unit vector, or zero for spheres
  float slices_per_cm;
};

// How a path is cut into parts, each of which is read at one point.
struct Spacing {
  float per_cm;
  float most;
};

// The tables of smooth dose: see tally/smooth.h.
struct Sampling {
  const float* moments;  // [moment][node]
  // Per block of voxels: the first space bin of an exact one, or else minus the distance to the
  // nearest exact one, in spacings of `in_blocks`. Null if none is exact.
  const int* blocks;
  const float* balls;  // [ball]: the centre and the squared radius; they hold all exact blocks
  int ball_count;
  int moment_count;
  int block_shift[3];
  int block_shape[3];
  Spacing in_cells;
  Spacing in_blocks;
};

struct Tally {
  const Sampling* sampling;
  const unsigned* labels;  // under kOnSite, the region of each voxel in 16 bits; or null
  const float* response;   // [node], or [material][node] per unit density if by_medium; null for 1
  const float* energy_edges;
  const float* time_edges;  // [edge][2], as in clock.h
  const float* points;      // [point]: x, y, z and the smoothing radius; mirror images included
  const int* point_bins;    // [point]
  const Shells* shells;
  int point_count;
  int first_bin;
  int history_stride;  // not zero where each history has bins of its own
  int space_stride;
  int energy_stride;
  int time_stride;
  int energy_bins;
  int time_bins;
  int charge;  // of the particles that score, or kAnyCharge
  int by_group;
  int by_scatter;
  int by_medium;
  int times_energy;
  int space;
  int reaches_outside;  // it also scores the paths to and from the geometry
  int face_bins[6];     // -1 for a face that is not scored
  // A mesh's coordinates are (position - origin) * scale. A plane's origin is its centre.
  int shape[3];
  CellOrder order;
  float origin[3];
  float scale[3];
  float normal[3];  // a plane's: cm per voxel
  float across[3];  // pixels per voxel
  float up[3];
};

enum Acceptance { kScaled, kConstant, kAbsolute, kIdeal, kSteered };

struct Biasing {
  const float* slab_flight;     // [voxel face][backward, forward]: χ*; or null
  const float* slab_collision;  // [voxel][backward, forward][lower, upper face]: ψ*
  int slab_axis;
  int is_direct;      // sample with the voxel's own cross section
  float min_rate;     // 1/cm, under direct tracking
  float forced_rate;  // 1/cm: what a map may add to the rate of collisions in a thin medium
  int acceptance;
  float acceptance_value;  // Q, or the constant q
  // s, or q_Z under kIdeal, is stretch_factor * (1 - stretch_strength * Ω·d).
  float stretch_factor;
  float stretch_strength;
  int toward_point;
  float toward[3];
  int implicit_capture;
  float roulette_below;
  float roulette_survivor;
  float split_above;
};

constexpr int kDirectionBins = 96;
constexpr float kNearAxis = 0.3f;  // the tangent that bounds the narrow bins of direction

constexpr int kApertureFloats = 7;

// Boxes at which copies of emitted particles are aimed.
struct Apertures {
  const float* boxes;  // [box]: the lower corner, the upper corner, and 1 / volume in 1/cm³
  const float* rates;  // [box], or [cell][box] over the importance map; their sum is at most 1
  int count;
};

// The importance map. Its cells are uneven, so each axis has a table over fine, even steps.
struct Importance {
  const float* cells;         // [cell][band]: the logarithm, and its rise along x, y, z; or null
  const float* by_direction;  // [cell][band][direction bin]: terms of ln χ* and ln ψ*; or null
  const unsigned* direction_aliases;  // [cell][band][direction bin], to emit by; or null
  const float* direction_probabilities;
  const float* places;  // [step]: the cell along the axis, plus the way across it
  const int* bands;     // [node]
  int shape[3];
  int band_count;
  float steps_per_voxel[3];
  float step_offset[3];  // the entry of `places` at the coordinate zero
  float first_step[3];
  float last_step[3];
  float half_window;  // the window's upper bound over its middle
  Apertures at_sources;
  Apertures at_collisions;
};

// The places toward which probes are sent. There are none if nothing scatters.
struct Probes {
  const float* points;  // [point][3]
  int count;
  float least_miss;  // 1 - cos of an angle well within the narrowest peak
  float log_span;    // ln(1 + 2 / least_miss)
};

// Where imaging/collision_bank.h keeps a job's collisions. The kernel writes to both tables.
struct CollisionBank {
  const unsigned* entries;
  const unsigned* count;  // It goes on past the capacity.
  int capacity;
};

// A range of histories. It never crosses a multiple of 2³².
struct Job {
  unsigned long long seed;
  unsigned history_high;
  unsigned first_history;
  unsigned histories;
  unsigned max_steps;
  unsigned round_keys[20];  // [round][word], as Philox derives them from the seed
  // The fission bank, [history][4]. Both are null in a run with a fixed source.
  const float* births;  // null if the histories start at the sources
  float* sites;
};

struct Scene {
  Job job;
  Grid grid;
  Solids solids;
  Photons photons;
  Doppler doppler;
  Electrons electrons;
  Groups groups;
  Biasing biasing;
  Importance importance;
  Probes probes;
  CollisionBank collision_bank;
  const float* total;     // [material][node], 1/cm per unit density
  const float* slowness;  // [node], s/cm; null if no tally needs the time
  const Source* sources;
  const unsigned* source_aliases;
  const Tally* tallies;
  int node_count;
  int material_count;
  int source_count;
  int first_tally[kTriggers + 1];
};

enum Counter {
  kCollisions,
  kNullCollisions,
  kCrossings,
  kEscaped,
  kMissed,
  kSecondaries,
  kRouletted,
  kCutOff,
  kOverflows,
  kBoundViolations,
  kSplits,
  kNegativeCollisions,
  kWeightBin0,
  kWeightBin1,
  kWeightBin2,
  kWeightBin3,
  kWeightBin4,
  kWeightBin5,
  kWeightBin6,
  kWeightBin7,
  kWeightBin8,
  kWeightBin9,
  kCounters
};

// What a kernel may have compiled in. A kernel pays nothing for a feature that it lacks.
// variants.def lists the combinations that are built.
enum Feature {
  kPhotons = 1 << 0,
  kGroups = 1 << 1,
  kTime = 1 << 2,               // particles have a time, and tallies may have bins of time
  kTallyAxes = 1 << 3,          // bins of energy and of scatter class
  kCollisionFlux = 1 << 4,      // flux is scored at tentative collisions
  kMeshMedium = 1 << 5,         // track lengths over a mesh are weighted by the medium
  kOutsidePaths = 1 << 6,       // paths through the vacuum around the world are scored
  kPlanes = 1 << 7,             // currents through planes
  kPointDetectors = 1 << 8,     // the next-event estimator
  kTrilinear = 1 << 9,          // the density is interpolated between voxel centres
  kBiasing = 1 << 10,           // particles have weights
  kSolids = 1 << 11,            // exact solids lie over the grid
  kShells = 1 << 12,            // bins between spheres or cylinders
  kSmooth = 1 << 15,            // smooth dose, and the doses of regions beside it
  kBankedCollisions = 1 << 17,  // collisions are kept, for forced detection in a projection
  kBremsstrahlung = 1 << 21,    // electrons radiate where they are freed
  kDoppler = 1 << 22,
  kElectrons = 1 << 23,  // condensed histories of electrons and positrons
  // All that an analog run can use, apart from its kind of particle.
  kGeneral = kTime | kTallyAxes | kCollisionFlux | kMeshMedium | kOutsidePaths | kPlanes |
      kPointDetectors | kTrilinear | kBremsstrahlung | kDoppler | kSmooth
};

// The template parameter V of the physics.
template <int kFeatures>
struct Variant {
  static constexpr bool photon = kFeatures & kPhotons;
  static constexpr bool bremsstrahlung = photon && (kFeatures & kBremsstrahlung);
  static constexpr bool electrons = kFeatures & kElectrons;
  static constexpr bool doppler = kFeatures & kDoppler;
  static constexpr bool time = kFeatures & kTime;
  static constexpr bool tally_axes = kFeatures & kTallyAxes;
  static constexpr bool collision_flux = kFeatures & kCollisionFlux;
  static constexpr bool mesh_medium = kFeatures & kMeshMedium;
  static constexpr bool outside_paths = kFeatures & kOutsidePaths;
  static constexpr bool planes = kFeatures & kPlanes;
  static constexpr bool point_detectors = kFeatures & kPointDetectors;
  static constexpr bool trilinear = kFeatures & kTrilinear;
  static constexpr bool smooth = photon && (kFeatures & kSmooth) && !(kFeatures & kElectrons);
  static constexpr bool biased = kFeatures & kBiasing;
  static constexpr bool banks_collisions = kFeatures & kBankedCollisions;
  static constexpr bool solids = kFeatures & kSolids;
  static constexpr bool shells = kFeatures & kShells;
  static constexpr bool plain = !(kFeatures & ~(kPhotons | kGroups | kSolids));
  // All that a ray through the medium depends on. Variants that agree in it share that code.
  using Medium = Variant<kFeatures&(kPhotons | kGroups | kTrilinear | kSolids)>;
  static_assert(photon != bool(kFeatures & kGroups), "a variant has one kind of particle");
};

}  // namespace gpumc
