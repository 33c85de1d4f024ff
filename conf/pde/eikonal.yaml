# norm(grad(u)) = 1
equation: norm(grad(u)) = 1
