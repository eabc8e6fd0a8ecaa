"""Taking the unpenalised columns out of a least-squares problem."""

from mmtr._utils.typing import Array

from .roots import inverse_root


class Elimination:
    """The regression of c columns on K unpenalised ones (Frisch and Waugh 1933).

    Parameters
    ----------
    products : (K, K + c), those of the K columns with themselves and the others.

    Attributes
    ----------
    root, logdet : as `inverse_root` gives them for the K columns.
    explained : (rank, c), the c columns in an orthonormal basis of the K.
    slopes : (K, c)
    """

    def __init__(self, products: Array) -> None:
        K = len(products)
        self.root, self.logdet = inverse_root(products[:, :K])
        self.explained = self.root.T @ products[:, K:]
        self.slopes = self.root @ self.explained

    def residual_gram(self, G: Array) -> Array:
        """The Gram matrix (c, c) of the c columns' residuals, from their own."""
        return G - self.explained.T @ self.explained
