// Labels samples with an exported model. `ort` is onnxruntime-web, and `bytes` the file.
export async function labeller(ort, bytes) {
  const session = await ort.InferenceSession.create(bytes);
  const facts = metadata(bytes);
  let state = new ort.Tensor("float32", new Float32Array(facts.state_size), [1, facts.state_size]);
  let held = [];
  let given = 0;

  // Takes one sample, in the model's channels and units. Await each before giving the next.
  async function push(sample) {
    held.push(...sample);
    if (++given % facts.step_samples) return null;
    const shape = [1, facts.step_samples, facts.channels.length];
    const signal = new ort.Tensor("float32", Float32Array.from(held), shape);
    held = [];
    const { probabilities, next_state } = await session.run({ signal, state });
    state = next_state;
    const index = given - 1 - facts.lag_samples;
    const probability = Math.max(...probabilities.data);
    const label = facts.classes[probabilities.data.indexOf(probability)];
    return index < 0 ? null : { time: index / facts.rate_hz, label, probability };
  }
  return { facts, push };
}

// onnxruntime-web does not give a model's metadata, which is field 14 of its protocol buffer.
function metadata(bytes) {
  const text = (field) => new TextDecoder().decode(field[1]);
  const entries = fields(bytes).filter(([number]) => number === 14).map((each) => fields(each[1]));
  return Object.fromEntries(entries.map(([key, value]) => [text(key), JSON.parse(text(value))]));
}

function fields(bytes) {
  let at = 0;
  const number = () => (bytes[at] < 128 ? bytes[at++] : bytes[at++] - 128 + 128 * number());
  const found = [];
  while (at < bytes.length) {
    const tag = number();
    const size = number();
    if (tag % 8 === 2) found.push([tag >> 3, bytes.subarray(at, (at += size))]);
  }
  return found;
}
