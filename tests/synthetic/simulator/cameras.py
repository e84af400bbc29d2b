"""Simulated cameras. Each takes a scene, and returns the noisy clip and its truth, as RGB in 0..255."""

import cv2
import numpy as np

from tests.synthetic.simulator.fields import blurred, field, log_uniform

Clips = tuple[np.ndarray, np.ndarray]
_LUMA = np.float32([0.299, 0.587, 0.114])


def clean(random: np.random.Generator, scene: np.ndarray) -> Clips:
    return scene, scene


def white(random: np.random.Generator, scene: np.ndarray) -> Clips:
    return scene + log_uniform(random, 3, 45) * field(random, scene.shape), scene


def sensor(random: np.random.Generator, scene: np.ndarray, gain: float = 1) -> Clips:
    """Add shot and read noise on a Bayer mosaic, lifted in the corners, then demosaicing, gamma and maybe scaling."""
    rows, columns = scene.shape[1:3]
    black = random.choice([0.002, 0.01, 0.03])  # Where the gamma curve turns straight.
    light = (scene / 255 * ((1 + black) ** 0.45 - black**0.45) + black**0.45) ** (1 / 0.45) - black
    y, x = np.ogrid[-1 : 1 : rows * 1j, -1 : 1 : columns * 1j]
    lift = 1 + random.choice([0, 0, 1]) * random.uniform(0.2, 1) * (x**2 + y**2)[..., None]
    gains = (lift * [random.uniform(1, 2.2), 1, random.uniform(1, 2.2)]).astype(np.float32)
    shot = (gain * log_uniform(random, 0.008, 0.09)) ** 2
    deviation = np.sqrt(shot * gains * (light.clip(0) + log_uniform(random, 0.002, 0.08) * gains))
    scale = random.choice([1, 1, 1, random.uniform(0.6, 1.5)])
    noise = _demosaiced_noise(random, (len(scene), round(rows * scale), round(columns * scale)))
    noise = np.stack([cv2.resize(frame, (columns, rows), interpolation=cv2.INTER_CUBIC) for frame in noise])
    exposed = (light + deviation * noise).clip(0, 1) + black
    noisy = (exposed**0.45 - black**0.45) * (255 / ((1 + black) ** 0.45 - black**0.45))
    return noisy.astype(np.float32), scene


def _demosaiced_noise(random: np.random.Generator, shape: tuple[int, int, int]) -> np.ndarray:
    method = int(random.choice([cv2.COLOR_BayerBG2RGB, cv2.COLOR_BayerBG2RGB_EA]))
    raw = field(random, shape)
    noise = np.stack([cv2.cvtColor((32768 + 4096 * frame).astype(np.uint16), method) for frame in raw])
    noise = (noise.astype(np.float32) - 32768) / 4096
    if random.random() < 0.5:  # Better demosaicing shares the finest detail among the channels.
        colour = blurred(noise - noise[..., 1:2], random.uniform(0.6, 1.5))
        noise = colour + (noise[..., 1] + raw)[..., None] / 2
    gray = noise.mean(axis=3, keepdims=True)
    return gray + np.float32(random.uniform(1, 1.7)) * (noise - gray)  # The colour matrix.


def phone(random: np.random.Generator, scene: np.ndarray) -> Clips:
    """Apply a sensor, then the camera's own filters in time and space, and sharpening."""
    noisy, truth = sensor(random, scene, gain=1.8)
    noise = noisy - truth
    memory, motion_threshold = random.uniform(0.2, 0.85), log_uniform(random, 4, 40)
    for index in range(1, len(noise)):  # The filter lets go where the picture changes.
        change = cv2.blur(np.abs(truth[index] - truth[index - 1]) @ _LUMA, (5, 5))[..., None]
        noise[index] += memory * np.exp(-np.square(change / motion_threshold)) * (noise[index - 1] - noise[index])
    noise[0] *= np.sqrt((1 - memory) / (1 + memory)) if len(noise) > 1 else 1
    luma = (noise @ _LUMA)[..., None]
    smear = log_uniform(random, 0.5, 3.5)
    colour = blurred(noise - luma, smear) * (smear + 0.5) ** random.uniform(0, 0.8)
    detail = luma - blurred(luma, random.uniform(0.7, 1.6))
    if random.random() < 0.5:  # The filter spares edges and texture.
        brightness = (truth @ _LUMA)[..., None]
        busy = blurred(np.square(brightness - blurred(brightness, 1.5)), 2)
        luma = luma * (1 - random.uniform(0, 0.5) * np.exp(-busy / (log_uniform(random, 0.05, 1) * luma.var())))
    if random.random() < 0.5:  # Coring leaves speckles.
        limit = random.uniform(0.3, 1.3) * detail.std()
        luma = luma - detail.clip(-limit, limit)
    else:
        luma = luma - random.uniform(0, 0.7) * detail
    amount, radius = random.uniform(0, 1.3), random.uniform(0.7, 1.8)

    def sharpened(clip: np.ndarray) -> np.ndarray:
        brightness = (clip @ _LUMA)[..., None]
        return (clip + amount * (brightness - blurred(brightness, radius))).clip(0, 255).astype(np.float32)

    return sharpened(truth + luma + colour), sharpened(truth)


def grain(random: np.random.Generator, scene: np.ndarray) -> Clips:
    """Add clumps of grain that are strongest at some density, partly shared by the layers of the film."""
    scene = blurred(scene, random.choice([0, 0.6, 1.2]))
    size, shared = log_uniform(random, 0.35, 1.6), random.uniform(0.4, 1)
    noise = np.sqrt(shared) * field(random, (*scene.shape[:3], 1), size)
    noise = noise + np.sqrt(1 - shared) * field(random, scene.shape, size * random.uniform(1, 1.6))
    tone = (scene @ _LUMA)[..., None] / 255
    level = 1 - random.uniform(0.2, 0.8) * (1 - np.exp(-np.square((tone - random.uniform(0.25, 0.8)) / 0.35)))
    return (scene + log_uniform(random, 2, 16) * level * noise).clip(0, 255).astype(np.float32), scene


def tape(random: np.random.Generator, scene: np.ndarray) -> Clips:
    """Blur along the lines, most of all the colour, and add noise that is smeared the same way."""
    soft, smear = random.uniform(0.5, 2), log_uniform(random, 2, 10)
    luma = (scene @ _LUMA)[..., None]
    truth = blurred(luma, soft * random.uniform(0.5, 1), 0) + blurred(scene - luma, smear / 2, 0.5)
    colour = field(random, scene.shape, smear, random.uniform(0, 1))
    colour = log_uniform(random, 3, 14) * (colour - (colour @ _LUMA)[..., None])
    streaks = field(random, luma.shape, soft, 0) + random.uniform(0, 0.6) * field(random, luma.shape, 4 * soft, 0)
    return (truth + colour + log_uniform(random, 2, 10) * streaks).clip(0, 255).astype(np.float32), truth.clip(0, 255)
