// A quarter of a square plate of half-width 4 with a hole of radius 1.
Point(1) = {0, 0, 0};
Point(2) = {1, 0, 0}; Point(3) = {4, 0, 0}; Point(4) = {4, 4, 0}; Point(5) = {0, 4, 0}; Point(6) = {0, 1, 0};
Line(1) = {2, 3}; Line(2) = {3, 4}; Line(3) = {4, 5}; Line(4) = {5, 6}; Circle(5) = {6, 1, 2};
Curve Loop(1) = {1:5};
Plane Surface(1) = {1};

Physical Surface("plate") = {1};
Physical Curve("y_symmetry") = {1};
Physical Curve("far") = {2, 3};
Physical Curve("x_symmetry") = {4};
Physical Curve("hole") = {5};
