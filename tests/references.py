"""Dense morphology that shares no code with the product, and inputs for it and for D."""

import numpy as np
import torch
from scipy import ndimage


def dense(image, footprint, weights=None, largest=False):
    """Stack the image at every active offset, in raster order of the pixels read, and reduce the stack."""
    rows, columns = footprint.shape
    height, width = image.shape[-2:]
    sign = -1 if largest else 1
    padded = torch.nn.functional.pad(image, (columns, columns, rows, rows), value=sign * torch.inf)
    layers = []
    for i, j in torch.nonzero(footprint).tolist()[::sign]:
        top, left = rows + sign * (i - rows // 2), columns + sign * (j - columns // 2)
        layer = padded[..., top : top + height, left : left + width]
        layers.append(layer if weights is None else layer - sign * weights[i, j])
    stack = torch.stack(layers)
    return (stack.max(0) if largest else stack.min(0)).values  # these pick the first of equals


def with_gradients(operator, image, footprint, weights=None):
    """The result, and the gradients of a fixed random sum of it by the image and by any weights."""
    inputs = [tensor.detach().clone().requires_grad_() for tensor in (image, weights) if tensor is not None]
    result = operator(inputs[0], footprint, *inputs[1:])
    upstream = torch.rand(result.shape, generator=seeded(99)).to(result)
    return [tensor.detach().cpu() for tensor in (result, *torch.autograd.grad(result, inputs, upstream))]


def seeded(seed):
    return torch.Generator().manual_seed(seed)


def ragged_footprint(seed, rows, columns):
    """Not symmetric, not convex, and perhaps without its origin."""
    footprint = torch.rand(rows, columns, generator=seeded(seed)) < 0.6
    footprint[seed % rows, seed % columns] = True
    return footprint


def blobs(seed, shape, feature):
    return ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), feature) > 0


def uncovered(mask, width_kernel, space_kernel, depth=0.0):
    """The material and void that lie more than `depth` from every disc that fits, by distance transforms."""

    def distance_to(pixels):
        return ndimage.distance_transform_edt(~pixels) if pixels.any() else np.full(pixels.shape, np.inf)

    count = 0
    for phase, kernel in ((mask, width_kernel), (~mask, space_kernel)):
        centres = distance_to(~phase) > kernel / 2
        count += np.count_nonzero(phase & (distance_to(centres) > kernel / 2 + depth))
    return count
