// A square with a crack of length 2 at 30 degrees. The crack is a very thin hole, so each face has its own nodes.
c = Cos(Pi / 6); s = Sin(Pi / 6); gap = 1e-4; far = 40; near = 0.4;
Point(1) = {-far, -far, 0}; Point(2) = {far, -far, 0}; Point(3) = {far, far, 0}; Point(4) = {-far, far, 0};
Point(5) = {-c, -s, 0, near}; Point(6) = {gap * s, -gap * c, 0, near};
Point(7) = {c, s, 0, near}; Point(8) = {-gap * s, gap * c, 0, near};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Line(5) = {5, 6}; Line(6) = {6, 7}; Line(7) = {7, 8}; Line(8) = {8, 5};
Curve Loop(1) = {1:4}; Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};

Physical Surface("plate") = {1};
Physical Curve("bottom") = {1};
Physical Curve("top") = {3};
Physical Curve("left") = {4};
Physical Curve("faces") = {5:8};
