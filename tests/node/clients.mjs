// node clients.mjs validate FILE | play FILE OUT FPS STRIDE | resample FILE OUT TOLERANCE
// It runs from the folder in which dev.py has installed the packages.
import { readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { pathToFileURL } from "node:url";

const require = createRequire(join(process.cwd(), "package.json"));
const fromThree = (file) => import(pathToFileURL(join(process.cwd(), "node_modules/three", file)));

async function validate(file) {
  const report = await require("gltf-validator").validateBytes(new Uint8Array(readFileSync(file)));
  const errors = report.issues.messages.filter((message) => message.severity === 0);
  console.log(JSON.stringify(errors.map((error) => error.code)));
}

// Writes, for each clip and frame, every named node's world matrix and then every STRIDE-th vertex,
// as float64.
async function play(file, out, fps, stride) {
  const three = await fromThree("build/three.module.js");
  const { GLTFLoader } = await fromThree("examples/jsm/loaders/GLTFLoader.js");
  const loader = new GLTFLoader();
  loader.register(() => ({ name: "no textures", loadTexture: async () => new three.Texture() }));
  const gltf = await loader.parseAsync(new Uint8Array(readFileSync(file)).buffer, "");
  const [nodes, meshes, clips, blocks] = [[], [], [], []];
  gltf.scene.traverse((node) => {
    if (node.userData.name) nodes.push(node);
    if (node.isMesh) meshes.push(node);
  });
  const vertices = meshes.reduce((sum, mesh) => sum + Math.ceil(mesh.geometry.attributes.position.count / stride), 0);
  const [mixer, point] = [new three.AnimationMixer(gltf.scene), new three.Vector3()];
  for (const clip of gltf.animations.length ? gltf.animations : [new three.AnimationClip("", 0, [])]) {
    const first = Math.round(Math.min(clip.duration, ...clip.tracks.map((track) => track.times[0])) * fps);
    const last = Math.round(clip.duration * fps);
    clips.push({ name: clip.name, first, last });
    const action = mixer.clipAction(clip).play();
    action.paused = true;
    for (let frame = first; frame <= last; frame++) {
      action.time = frame / fps;
      mixer.update(0);
      gltf.scene.updateMatrixWorld(true);
      const values = nodes.flatMap((node) => node.matrixWorld.elements);
      for (const mesh of meshes) {
        for (let index = 0; index < mesh.geometry.attributes.position.count; index += Number(stride)) {
          mesh.getVertexPosition(index, point).applyMatrix4(mesh.matrixWorld);
          values.push(point.x, point.y, point.z);
        }
      }
      blocks.push(Buffer.from(new Float64Array(values).buffer));
    }
    action.stop();
  }
  writeFileSync(out, Buffer.concat(blocks));
  console.log(JSON.stringify({ nodes: nodes.map((node) => node.userData.name), vertices, clips }));
}

async function resample(file, out, tolerance) {
  const io = new (require("@gltf-transform/core").NodeIO)();
  const document = await io.read(file);
  await document.transform(require("@gltf-transform/functions").resample({ tolerance: Number(tolerance) }));
  await io.write(out, document);
  console.log("null");
}

const [command, ...words] = process.argv.slice(2);
await { validate, play, resample }[command](...words);
