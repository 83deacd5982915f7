// The inverse of packing.py.

async function unpack(text) {
  const coded = atob(text);
  const deflated = new Uint8Array(coded.length);
  for (let k = 0; k < coded.length; k++) deflated[k] = coded.charCodeAt(k);
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const levels = new Int16Array(planes.length / 2);
  for (let k = 0; k < levels.length; k++) {
    const folded = planes[k] | (planes[levels.length + k] << 8);
    levels[k] = (folded >> 1) ^ -(folded & 1);
  }
  return levels;
}

function summed(differences) {
  for (let k = 1; k < differences.length; k++) differences[k] += differences[k - 1];
  return differences;
}

// Gives the block's voxels in the cube's units, by their places in its own bands and pixels.
// What is not defined for a voxel is NaN. An input of whole numbers gives its type's `extremes`.
async function openBlock(block, { filled, leftMissing }, extremes) {
  const layers = [block.after, block.removed, block.bars, block.states];
  const [after, removed, bars, states] = await Promise.all(layers.map(unpack));
  [after, bars].forEach(summed);
  const { limit, barLevels, barOfAStep } = block.coding;
  const pixels = block.rows.length * block.columns.length;

  function voxel(band, pixel) {
    const k = band * pixels + pixel;
    const [step, state] = [block.steps[band], states[k]];
    const restored = state === leftMissing ? NaN : block.centres[band] + step * after[k];
    const change = state < filled ? block.removedSteps[band] * removed[k] : NaN;
    const before = extremes ? Math.min(Math.max(Math.round(restored + change), extremes[0]), extremes[1]) : restored + change;
    return {
      state,
      before,
      after: change === 0 ? before : Math.min(restored, extremes?.[1] ?? Infinity),
      removed: change,
      bar: bars[k] ? step * 2 ** ((bars[k] - barOfAStep) / barLevels) : NaN,
      isClipped: Math.max(Math.abs(after[k]), Math.abs(removed[k])) === limit,
    };
  }
  return { ...block, pixels, voxel };
}
