// One straight segment of a condensed history of class II (Berger, Methods Comput. Phys. 1, 135).
// It ends at a face or a surface, at a hinge, at a hard event, or after a quarter of the energy.
//
// Below the cut-off a particle goes straight on for half its range, and deposits evenly in mass.
// A positron then annihilates.
#pragma once

#include "electron/hinge.h"
#include "tally/path_tally.h"

namespace gpumc {

// The way to the next face or surface, which lies in one medium.
struct Way {
  Box box;
  BoxExit box_exit;
  Stretch stretch;
  Real density;  // g/cm³
};

// This sets the electron's voxel, solid and material too.
template <class V>
GPUMC_INLINE Way find_way(const Scene& scene, Electron& electron, Mask mask) {
  const Grid& grid = scene.grid;
  Way way;
  way.box = find_voxel_box(grid, electron.position, electron.direction, 1.0f);
  electron.voxel = voxel_in(grid, way.box, electron.position, electron.direction);
  Word word = gather(grid.voxels, electron.voxel, mask);
  way.stretch = outside_solids();
  if (has_solids<V>(scene)) {
    way.stretch =
        find_stretch(scene, electron.position, electron.direction, electron.trace, way.box, mask);
    const Mask in_solid = mask && way.stretch.solid >= 0;
    set(word, gather(scene.solids.words, way.stretch.solid, in_solid), in_solid);
  }
  way.box_exit = find_exit(grid, way.box, electron.position, electron.direction);
  if (has_solids<V>(scene)) {
    way.box_exit.length = min(way.box_exit.length, length_of(way.stretch, electron.trace));
  }
  electron.solid = way.stretch.solid;
  electron.material = Int(word & grid.material_mask);
  way.density =
      from_bits(word & ~grid.material_mask) *
      gather_among(scene.electrons.densities, scene.material_count, electron.material, mask);
  return way;
}

struct Progression {
  Real mass;    // g/cm²
  Real energy;  // at its end
};

// Go as far as the counters allow, and at most `wall`. The rates are those of the energy halfway.
GPUMC_INLINE Progression slow_down(const Electrons& electrons, Int row, Quad rates, Real wall,
                                   Electron& electron, Mask mask) {
  const Real lowest = max(0.75f * electron.energy, electrons.cutoff);
  Real stopping, to_hinge, to_event, to_lowest, mass;
  const auto measure = [&] {
    stopping = rates.x * electron.loss_factor;
    to_hinge = quotient(electron.to_hinge, rates.y), to_event = quotient(electron.depth, rates.z);
    to_lowest = quotient(electron.energy - lowest, stopping);
    mass = min(min(wall, to_lowest), min(to_hinge, to_event));
  };
  measure();
  const Real halfway = electron.energy - 0.5f * stopping * mass;
  rates = QuadReader(electrons.rates, 1, electron_cell(electrons, row, halfway), mask).quad(0);
  measure();
  set(electron.to_hinge, select(mass < to_hinge, electron.to_hinge - rates.y * mass, 0.0f), mask);
  set(electron.depth, select(mass < to_event, electron.depth - rates.z * mass, 0.0f), mask);
  return {mass, select(mass < to_lowest, max(electron.energy - stopping * mass, lowest), lowest)};
}

GPUMC_INLINE Progression run_out(const Electrons& electrons, Int cell, Real wall,
                                 Electron& electron, Mask mask) {
  const Mask starts = mask && electron.law != kInTail;
  set(electron.rest, gather(electrons.tails, cell, starts), starts);
  set(electron.law, kInTail, mask);
  const Real mass = min(wall, electron.rest), left = electron.rest - mass;
  const Real share = min(quotient(left, electron.rest), 1.0f);
  set(electron.rest, left, mask);
  return {mass, electron.energy * share};
}

// Few runs count the paths of electrons, so this stays out of the step's own code.
template <class V, class Sink>
GPUMC_OUTLINED void score_electron_path(const Scene& scene, Particle particle, Path path,
                                        bool outside_world, Mask mask, Sink& sink) {
  particle.energy_index =
      find_energy_index(scene.photons, max(particle.energy, kLowestEnergy), mask);
  score_path<V>(scene, particle, path, outside_world, mask, sink);
}

template <class V, class Sink>
GPUMC_INLINE void meet_faces(const Scene& scene, Electron& electron, Mask mask, Sink& sink) {
  mask = meet_boundary<V>(scene.grid, electron.position, electron.direction, electron.trace, mask);
  if (!any_of(mask)) return;
  schedule(electron, kDead, mask);
  sink.count(kEscaped, mask);
  if (!scene.electrons.scores_paths) return;
  score_escape<V>(scene, electron, mask, sink);
  const Vec3 velocity = electron.direction * vec3(scene.grid.mobility);
  const Path beyond = {velocity, electron.position + velocity * kFar, kFar, 0.0f, 0.0f, false};
  score_electron_path<V>(scene, electron, beyond, true, mask, sink);
}

// The energy that is lost along a path is deposited at one random spot of it. Track lengths count
// the energy that the electron has there.
template <class V, class Sink>
GPUMC_INLINE void score_segment(const Scene& scene, Particle particle, const Path& path, Real loss,
                                Mask mask, Sink& sink) {
  particle.energy -= path.spot * loss;
  if (scene.electrons.scores_paths)
    score_electron_path<V>(scene, particle, path, false, mask, sink);
  particle.position = particle.position + path.velocity * (path.spot * path.length);
  particle.clock.age = age_after<V>(scene, particle, path.spot * path.length, mask);
  score_collision<V>(scene, kOnDeposit, particle, loss, mask, sink);
}

// Words of the draw: 0 the deflection, 1 the depth, 2 the azimuth and the next hinge's place, and 3
// the spot and the straggling.
template <class V, class Sink>
GPUMC_INLINE void step_electron(const Scene& scene, Electron& electron, Mask mask, Sink& sink) {
  const Electrons& electrons = scene.electrons;
  const Draw draw = next_draw(scene.job, electron, mask);
  const Mask in_tail = mask && electron.energy <= electrons.cutoff, slows = mask && !in_tail;
  const Mask hinges = slows && electron.to_hinge <= 0.0f;
  turn_at_hinge(electrons, electron, uniform(draw.word[0]), high_half(draw.word[2]),
                hinges && electron.law != kUnstarted);
  if (const Mask draws = slows && electron.depth <= 0.0f; any_of(draws)) {
    set(electron.depth, max(exponential(draw.word[1]), 1e-9f), draws);
  }

  const Way way = find_way<V>(scene, electron, mask);
  const Int row = row_of(electron.material, electron.charge > 0);
  const Int cell = electron_cell(electrons, row, electron.energy);
  const Quad rates = QuadReader(electrons.rates, 1, cell, slows).quad(0);
  begin_step(electrons, cell, rates, electron, low_half(draw.word[2]), low_half(draw.word[3]),
             hinges);
  const Real wall = way.density * way.box_exit.length;
  Progression progression = slow_down(electrons, row, rates, wall, electron, slows);
  if (any_of(in_tail)) {
    const Progression tail = run_out(electrons, cell, wall, electron, in_tail);
    set(progression.mass, tail.mass, in_tail), set(progression.energy, tail.energy, in_tail);
  }
  Real length = way.box_exit.length;
  set(length, min(quotient(progression.mass, way.density), length), progression.mass < wall);

  const Mask endless = mask && (length >= kFar || electron.step > scene.job.max_steps);
  sink.count(kCutOff, endless);
  schedule(electron, kDead, endless);
  mask = mask && !endless;

  const Vec3 end = advance(way.box, way.box_exit, electron.position, length);
  const Real loss = electron.energy - progression.energy;
  Path path = {way.box_exit.velocity, end, length, 0.0f, high_half(draw.word[3]), way.box.in_grid,
               way.stretch.solid};
  path.loss = loss;
  score_segment<V>(scene, electron, path, loss, mask, sink);
  electron.position = end;
  if (has_solids<V>(scene)) follow(scene.solids, way.stretch, length, electron.trace);
  electron.energy -= 0.5f * loss;
  electron.clock.age = age_after<V>(scene, electron, length, mask);
  electron.energy = progression.energy;

  schedule(electron, kStrike, mask && slows && electron.depth <= 0.0f);
  const Mask stops = mask && in_tail && electron.rest <= 0.0f;
  meet_faces<V>(scene, electron, mask && !stops && length >= way.box_exit.length, sink);
  const Mask annihilates = stops && electron.charge > 0;
  schedule(electron, kDead, stops);
  schedule(electron, kAnnihilate, annihilates);
  set(electron.energy, 2.0f * kElectronMass, annihilates), set(electron.charge, 0, annihilates);
  set(electron.trace.along, 0.0f, annihilates);
}

}  // namespace gpumc
