// A quarter of a plate that is large against its hole.
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0, 0.3}; Point(3) = {100, 0, 0, 20};
Point(4) = {100, 40, 0, 20}; Point(5) = {0, 40, 0, 20}; Point(6) = {0, 1, 0, 0.3};
Line(1) = {2, 3}; Line(2) = {3, 4}; Line(3) = {4, 5}; Line(4) = {5, 6}; Circle(5) = {6, 1, 2};
Curve Loop(1) = {1:5};
Plane Surface(1) = {1};
Physical Surface("plate") = {1};
Physical Curve("bottom") = {1};
Physical Curve("right") = {2};
Physical Curve("left") = {4};
Physical Curve("hole") = {5};
